/** Watches one run of a test or a hook, and fails it as soon as it is stuck. */
import { types } from 'node:util';
import { isMainThread } from 'node:worker_threads';
import { warnOnce } from '../../core/faults.js';
import type { AnyFunction } from '../../core/patch.js';
import { elapsed } from '../../core/timers.js';
import { hasCause } from '../../diagnose/rules/patience.js';
import { grantStacks } from '../../record/promise-sites.js';
import { awaitHang } from '../await-hang.js';
import { type Hang, hangError, isConfirmedFault, lookForHang, narrowed } from '../hang.js';
import { settingsFor, type TestOptions } from '../options.js';
import { Scope } from '../scope.js';
import { explainTimeout, noteTestEnded, noteTestStarted, pendingOfTest, runningTests } from './explain.js';

/** For the lines of bare promises and awaits. This many take some 40 ms. */
const STACKS_PER_TEST = 2000;

interface RunOptions {
  isHook: boolean;
  /** It is asked again later, since a test may opt out while it runs. */
  optionsOf?: () => TestOptions;
}

export class GuardedRun {
  readonly name: string;
  readonly #optionsOf: () => TestOptions;
  readonly #scope: Scope;
  readonly #startedAt = elapsed();
  #stop: (() => void) | undefined;

  constructor(name: string, { isHook, optionsOf = () => ({}) }: RunOptions) {
    grantStacks(STACKS_PER_TEST);
    this.name = name;
    this.#optionsOf = optionsOf;
    this.#scope = new Scope(settingsFor(optionsOf()), name, isHook);
    // Elsewhere a snapshot sees the jobs of Node's thread pool by itself, which costs the tests nothing.
    if (!isMainThread || process.platform !== 'linux') this.#scope.followRealWork();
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

/**
 * For a runner that takes a returned promise, or a call of `done`, as the end. With `takesDone`, the last of `args` is that
 * callback. Gives what the runner should be given.
 */
export function callGuarded(
  guard: GuardedRun,
  fn: AnyFunction,
  self: unknown,
  args: unknown[],
  takesDone: boolean,
): unknown {
  try {
    if (takesDone) return callWithDone(guard, fn, self, args);
    const result = guard.run(() => Reflect.apply(fn, self, args)) as PromiseLike<unknown> | undefined;
    if (typeof result?.then === 'function') return unlessStuck(guard, result);
    guard.conclude();
    guard.end();
    return result;
  } catch (error) {
    guard.end();
    throw error;
  }
}

async function unlessStuck(guard: GuardedRun, result: PromiseLike<unknown>): Promise<unknown> {
  try {
    // A thenable, such as a request of supertest, starts its work only when it is subscribed to.
    const subject = types.isPromise(result) ? result : guard.run(() => Promise.resolve(result));
    const value = await new Promise((resolve, reject) => {
      subject.then(resolve, reject);
      guard.watch(subject, reject);
    });
    guard.conclude();
    return value;
  } finally {
    guard.end();
  }
}

function callWithDone(guard: GuardedRun, fn: AnyFunction, self: unknown, args: unknown[]): unknown {
  const done = args.at(-1) as AnyFunction;
  let hasFailed = false;
  const ownDone = (...outcome: unknown[]): unknown => {
    // The runner has moved on, and would blame another test for a second call.
    if (hasFailed) return undefined;
    try {
      if (!outcome[0]) guard.conclude();
    } catch (hazard) {
      outcome = [hazard];
    }
    guard.end();
    return done(...outcome);
  };
  const result = guard.run(() => Reflect.apply(fn, self, args.with(-1, ownDone)));
  guard.watch(undefined, (error) => {
    ownDone(error);
    hasFailed = true;
  });
  return result;
}
