/** Fake timers, which the await graph cannot see. One is a way out only while something moves its clock. */
import { counted } from '../core/quantities.js';

/** The clock of @sinonjs/fake-timers, which vitest and Jest use too. */
interface SinonClock {
  now: number;
  countTimers(): number;
}

let realm: WeakRef<typeof globalThis> | undefined;

/** The tests run in a realm of their own, whose timers are the ones that are faked. */
export function setTestRealm(global: typeof globalThis): void {
  realm = new WeakRef(global);
}

/** Nothing, unless it has a timer pending. */
export function sinonClock(): SinonClock | undefined {
  const { clock } = (realm?.deref() ?? globalThis).setTimeout as { clock?: Partial<SinonClock> };
  return clock?.countTimers?.() ? (clock as SinonClock) : undefined;
}

/** The fake clock, as one test has seen it. */
export class FakeClock {
  #lastTime: number | undefined;
  #wasMoving = false;

  /** Since the last call. A clock that is new may be about to. */
  hasMoved(): boolean {
    const before = this.#lastTime;
    this.#lastTime = sinonClock()?.now;
    this.#wasMoving = before !== undefined && this.#lastTime !== before;
    return this.#lastTime !== undefined && this.#lastTime !== before;
  }

  /** For the error of a test that has hung or timed out. */
  get note(): string | undefined {
    const clock = sinonClock();
    if (clock && !this.#wasMoving) {
      const pending = counted(clock.countTimers(), 'fake timer');
      return `The clock is fake and nothing is moving it, with ${pending} pending. Advance it, or use real timers.`;
    }
    // node:test shows neither its clock nor its timers.
    return [setTimeout, setInterval].some(({ name }) => name === 'bound #createTimer')
      ? "The clock is fake: under node:test's mock.timers, a timer fires only when the test calls tick() or runAll()."
      : undefined;
  }
}
