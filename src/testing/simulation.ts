import { clearTimeout, elapsed, setImmediate, setTimeout } from '../core/timers.js';
import { isTask } from '../executor/ancestry.js';
import type { FutureLike } from '../executor/future.js';
import type { FrameRecord, LeafRecord, Need, TaskRecord } from '../executor/records.js';
import type { TaskFrame } from '../executor/task.js';
import { forgetFailure } from '../executor/unjoined.js';
import { type Schedule, VirtualRuntime } from '../executor/virtual-runtime.js';
import { type Hang, type Look, lookForHang } from './hang.js';
import { isIdle } from './real-work.js';
import type { Scope } from './scope.js';

/** Tasks that keep waking each other move the clock too, by a millisecond for this many polls. */
const POLLS_PER_MS = 1000;
const STEPS_PER_TURN = 2000;
/** Tasks that tick for ever never settle. */
const MOST_STEPS_TO_SETTLE = 1000;
const RECHECK_MS = 10;

/**
 * Runs the tasks of one scope on virtual time. The clock jumps to the next timer whenever no task is woken, unless real
 * work is in flight: then it keeps pace with real time, so that a timeout does not beat the I/O that it guards.
 */
export class Simulation {
  readonly runtime: VirtualRuntime;
  readonly #scope: Scope;
  readonly #failed: TaskRecord[] = [];
  /** When a task last began to wait for a promise or a callback, in real time. */
  #lastOutsideAt: number | undefined;
  #interrupt: (() => void) | undefined;

  constructor(scope: Scope, schedule?: Schedule) {
    this.runtime = new VirtualRuntime(schedule);
    this.runtime.onWake = () => this.#interrupt?.();
    this.#scope = scope;
    scope.listeners.push({
      waiting: (leaf: LeafRecord) => {
        if (this.#isOutside(leaf.need())) this.#lastOutsideAt = elapsed();
      },
      polled: (task) => {
        if (task.state === 'threw' && forgetFailure(task)) this.#failed.push(task);
      },
    });
  }

  /** Nothing on virtual time can run, and nothing there waits for the world outside. */
  get isQuiet(): boolean {
    const { runtime } = this;
    return !runtime.hasWokenTask && runtime.nextTimerAt === undefined && !this.#needs().some(this.#isOutside);
  }

  /** Whether only its own tasks and timers have had a hand in it. */
  get isSelfContained(): boolean {
    return this.#lastOutsideAt === undefined && !this.#scope.work.hasStartedAny;
  }

  /** The first task that failed, and that nothing has joined. */
  get unjoinedFailure(): TaskRecord | undefined {
    return this.#failed.find((task) => !task.isClaimed);
  }

  /** Calls a plain function so that the tasks that it spawns are on virtual time too. */
  call<T>(action: () => T): T {
    return this.#scope.run(() => this.runtime.enter(action));
  }

  spawn<T>(future: FutureLike<T>, name: string): TaskFrame<T> {
    const task = this.call(() => this.runtime.spawn(future, { name }));
    task.isClaimed = true;
    return task;
  }

  /** Its waits have no age in real time, so none is too young to be examined. */
  look(options: Look): Hang | undefined {
    const { isSelfContained } = this;
    return this.runtime.enter(() => lookForHang(this.#scope, { threshold: 0, isSelfContained, ...options }));
  }

  /** Runs until `isDone`, or until only something from outside could wake a task. */
  async run(isDone: () => boolean): Promise<void> {
    while (this.#scope.isOpen && !this.runNow(isDone)) {
      await nextTurn();
      if (this.runtime.hasWokenTask || !this.#isListening()) continue;
      if (this.#isRealWorkInFlight()) await this.#keepPace();
      else if (!this.runtime.fireNextTimer()) return;
    }
  }

  /** As much of `run` as needs no turn of the event loop. Says whether that was all of it. */
  runNow(isDone: () => boolean): boolean {
    const { runtime } = this;
    for (let steps = 0; steps < STEPS_PER_TURN; steps++) {
      if (isDone()) return true;
      if (runtime.hasWokenTask) steps += this.#poll();
      else if (this.#isListening()) return false;
      else if (!runtime.fireNextTimer()) return true;
    }
    return false;
  }

  /** Lets the tasks that are left finish what they are doing. */
  settle(): Promise<void> {
    let steps = 0;
    return this.run(() => ++steps > MOST_STEPS_TO_SETTLE);
  }

  /** Resolves when a task is woken, when the simulation is stopped, or after `ms`. */
  woken(ms?: number): Promise<void> {
    return new Promise((resolve) => {
      const timer = ms === undefined ? undefined : setTimeout(resolve, ms);
      this.#interrupt = () => {
        clearTimeout(timer);
        resolve();
      };
    });
  }

  /** Drops the tasks that are left. Close the scope first, or their cleanup counts as part of the test. */
  stop(): void {
    for (const task of this.runtime.tasks) task.isClaimed = true;
    this.runtime.abortAll();
    this.#interrupt?.();
  }

  #poll(): number {
    const polls = this.runtime.runWoken(POLLS_PER_MS);
    if (polls === POLLS_PER_MS) this.#passTime(1);
    return polls;
  }

  #passTime(ms: number): void {
    const { runtime } = this;
    const until = runtime.stamp + ms;
    if (!runtime.fireNextTimer(until)) runtime.stamp = until;
  }

  /** Whether something real might wake a task before the next timer does. */
  #isListening(): boolean {
    return !this.isSelfContained && (this.#scope.work.isUnderWay || this.#needs().some(({ on }) => on !== 'timer'));
  }

  async #keepPace(): Promise<void> {
    const { runtime } = this;
    const start = elapsed();
    await this.woken(Math.min(RECHECK_MS, (runtime.nextTimerAt ?? Infinity) - runtime.stamp));
    this.#passTime(elapsed() - start);
  }

  #isRealWorkInFlight(): boolean {
    const { work, settings } = this.#scope;
    // A native add-on's work shows nowhere, so what has just begun gets the benefit of the doubt.
    const isYoung = (since: number | undefined): boolean => elapsed() - (since ?? -Infinity) < settings.threshold;
    if (work.isUnderWay) return true;
    if (this.runtime.nextTimerAt === undefined) return isYoung(work.lastIoAt);
    if (work.hasHandle || isYoung(work.lastIoAt)) return true;
    return this.#needs().some(this.#isOutside) && (isYoung(this.#lastOutsideAt) || !isIdle());
  }

  /** A promise, a `leaf` of the user's, or a task that is on another clock. */
  readonly #isOutside = (need: Need): boolean => {
    if (need.on !== 'frames') return need.on === 'promise' || (need.on === 'event' && need.subject.kind === 'event');
    const [frame] = need.frames;
    return frame !== undefined && isTask(frame) && frame.runtime !== this.runtime;
  };

  #needs(): Need[] {
    return [...this.runtime.tasks].flatMap(needsOf);
  }
}

function needsOf(frame: FrameRecord): Need[] {
  const need = frame.leaf?.need();
  const polled = need?.on === 'frames' ? [...need.polls] : [];
  return polled.length > 0 ? polled.flatMap(needsOf) : need ? [need] : [];
}

export function nextTurn(): Promise<void> {
  return new Promise((resolve) => setImmediate(resolve));
}
