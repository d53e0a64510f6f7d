import { warnOnce } from '../../core/faults.js';
import { elapsed } from '../../core/timers.js';
import { hasCause } from '../../diagnose/rules/patience.js';
import { grantStacks } from '../../record/promise-sites.js';
import { type Hang, hangError, isConfirmedFault, lookForHang, narrowed } from '../hang.js';
import { awaitHang } from '../judge.js';
import { settingsFor, type TestOptions } from '../options.js';
import { Scope } from '../scope.js';
import { noteTestEnded, noteTestStarted, runningTests } from './leftovers.js';
import { pendingOfTest } from './pending.js';
import { explainTimeout } from './timeout.js';

/** For the lines of bare promises and awaits. This many take some 40 ms. */
const STACKS_PER_TEST = 2000;

interface GuardOptions {
  isHook: boolean;
  /** It is asked again later, since a test may opt out while it runs. */
  optionsOf?: () => TestOptions;
}

/** Watches one run of a test or a hook, under any runner. */
export class Guard {
  readonly name: string;
  readonly #optionsOf: () => TestOptions;
  readonly #scope: Scope;
  readonly #startedAt = elapsed();
  #stop: (() => void) | undefined;

  constructor(name: string, { isHook, optionsOf = () => ({}) }: GuardOptions) {
    grantStacks(STACKS_PER_TEST);
    this.name = name;
    this.#optionsOf = optionsOf;
    this.#scope = new Scope(settingsFor(optionsOf()), name, isHook);
    noteTestStarted(this);
  }

  get isRunning(): boolean {
    return this.#scope.state === 'open';
  }

  /** Whatever `action` starts belongs to the test. */
  run<T>(action: () => T): T {
    return this.#scope.run(action);
  }

  /** Calls `fail` as soon as the test is confirmed to be stuck. One that ends by a callback has no `subject`. */
  watch(subject: object | undefined, fail: (error: Error) => void): void {
    const scope = this.#scope;
    if (!this.isRunning || scope.settings.disabled) return;
    const look = (scope.look = (options) => lookForHang(scope, { subject, ...options }));
    // Nothing shows what will call back, but a test that has nothing else under way can only be waiting for its fault.
    const judge = (seen: Hang | undefined): Hang | undefined =>
      !subject && seen?.isIdle ? narrowed(seen, isConfirmedFault) : undefined;
    this.#stop = awaitHang({ scope, look }, judge, (hang) => {
      if (this.#isWanted) fail(hangError(hang, scope, hang.findings.some(hasCause) ? undefined : this.#pending()));
    });
  }

  /** The test has passed. Throws if a hazard fails it. */
  conclude(): void {
    if (this.isRunning && this.#isWanted) this.#scope.hazards.conclude({ test: this.name });
  }

  /** The runner has given up on the test. Gives what to add to its error. */
  timeOut(): string | undefined {
    if (!this.isRunning) return undefined;
    try {
      return this.#isWanted ? explainTimeout(this.#scope, this.#startedAt, () => this.#pending()) : undefined;
    } catch (error) {
      warnOnce('A test that timed out could not be examined', error);
      return undefined;
    } finally {
      this.#scope.state = 'abandoned';
      this.end();
    }
  }

  end(): void {
    this.#stop?.();
    this.#scope.close();
    noteTestEnded(this);
  }

  #pending(): string | undefined {
    return pendingOfTest(this.name, this.#startedAt, runningTests());
  }

  get #isWanted(): boolean {
    return !this.#scope.settings.disabled && !settingsFor(this.#optionsOf()).disabled;
  }
}
