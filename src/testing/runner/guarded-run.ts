/** What the set-ups of all the test runners share: watches one run of a test or a hook, and fails it as soon as it is stuck. */
import { types } from 'node:util';
import { isMainThread } from 'node:worker_threads';
import { onWarning, warnOnce } from '../../core/faults.js';
import type { AnyFunction } from '../../core/patch.js';
import { hasCause } from '../../diagnose/rules/patience.js';
import { grantStacks } from '../../record/promise-sites.js';
import { printable } from '../../report/render/phrases.js';
import { changeDefaults } from '../../watchdog/control.js';
import { awaitHang, type Judge } from '../await-hang.js';
import { append } from '../failure.js';
import { hangError, isConfirmedFault, type Looker, lookForHang, narrowed } from '../hang.js';
import { settingsFor, TEST_DEFAULTS, type TestOptions } from '../options.js';
import { Scope, startWatching } from '../scope.js';
import { explainTimeout, noteTestEnded, noteTestStarted, pendingOfTest } from './explain.js';

let isGuarding = false;

/** Readies this thread for guarded tests, once. False if futurelock is disabled. With `preload`, no library is loaded yet. */
export function startGuarding({ preload }: { preload: boolean }): boolean {
  const settings = settingsFor();
  if (settings.disabled) return false;
  if (isGuarding) return true;
  isGuarding = true;
  onWarning(warn);
  startWatching(settings, { preload });
  changeDefaults({ threshold: TEST_DEFAULTS.threshold, trace: TEST_DEFAULTS.trace });
  return true;
}

export function warn(message: string): void {
  process.stderr.write(`futurelock: ${printable(message)}\n`);
}

/** For the lines of bare promises and awaits. This many take some 40 ms. */
const STACKS_PER_TEST = 2000;

interface RunOptions {
  isHook: boolean;
  /** It is asked again later, since a test may opt out while it runs. */
  optionsOf?: () => TestOptions;
}

/** A test or a hook that has been called. */
export interface StartedBody {
  result: PromiseLike<unknown>;
  /** The promise that waits for the user's code, if there is one. */
  subject?: object;
  /** Fails `result` from inside, where it must not simply be abandoned. */
  fail?(error: unknown): void;
}

export class GuardedRun {
  readonly #optionsOf: () => TestOptions;
  readonly #scope: Scope;
  #stop: (() => void) | undefined;

  constructor(name: string, { isHook, optionsOf = () => ({}) }: RunOptions) {
    grantStacks(STACKS_PER_TEST);
    this.#optionsOf = optionsOf;
    this.#scope = new Scope(settingsFor(optionsOf()), name, isHook);
    // Elsewhere a snapshot sees the jobs of Node's thread pool by itself, which costs the tests nothing.
    if (!isMainThread || process.platform !== 'linux') this.#scope.followRealWork();
    noteTestStarted(this.#scope);
  }

  /**
   * For a runner that takes a returned promise, or a call of `done`, as the end. With `takesDone`, the last of `args` is that
   * callback. Gives what the runner should be given.
   */
  call(fn: AnyFunction, self: unknown, args: unknown[], takesDone: boolean): unknown {
    try {
      if (takesDone) return this.#callWithDone(fn, self, args);
      const result = this.#scope.run(() => Reflect.apply(fn, self, args)) as PromiseLike<unknown> | undefined;
      if (typeof result?.then === 'function') {
        return this.unlessStuck(() => {
          // A thenable, such as a request of supertest, starts its work only when it is subscribed to.
          const subject = types.isPromise(result) ? result : Promise.resolve(result);
          return { result: subject, subject };
        });
      }
      this.#conclude();
      this.end();
      return result;
    } catch (error) {
      this.end();
      throw error;
    }
  }

  /** Waits for the body that `start` calls. `isTimeout` is for a runner that rejects that body's promise to time it out. */
  async unlessStuck(start: () => StartedBody, isTimeout?: (error: unknown) => boolean): Promise<unknown> {
    try {
      const { result, subject, fail } = this.#scope.run(start);
      const value = await new Promise((resolve, reject) => {
        result.then(resolve, reject);
        if (subject) this.#watch(subject, fail ?? reject);
      });
      this.#conclude();
      return value;
    } catch (error) {
      const explanation = isTimeout?.(error) && this.timeOut();
      throw explanation ? append(error as Error, explanation) : error;
    } finally {
      this.end();
    }
  }

  /** The runner has given up on the test. Gives what to add to its error. The caller still ends it. */
  timeOut(): string | undefined {
    if (!this.#isRunning) return undefined;
    try {
      return this.#isWanted ? explainTimeout(this.#scope) : undefined;
    } catch (error) {
      return void warnOnce('A test that timed out could not be examined', error);
    } finally {
      this.#scope.state = 'abandoned';
    }
  }

  end(): void {
    this.#stop?.();
    this.#scope.close();
    noteTestEnded(this.#scope);
  }

  #callWithDone(fn: AnyFunction, self: unknown, args: unknown[]): unknown {
    const done = args.at(-1) as AnyFunction;
    let hasFailed = false;
    const ownDone = (...outcome: unknown[]): unknown => {
      // The runner has moved on, and would blame another test for a second call.
      if (hasFailed) return undefined;
      try {
        if (!outcome[0]) this.#conclude();
      } catch (hazard) {
        outcome = [hazard];
      }
      this.end();
      return done(...outcome);
    };
    const result = this.#scope.run(() => Reflect.apply(fn, self, args.with(-1, ownDone)));
    this.#watch(undefined, (error) => {
      ownDone(error);
      hasFailed = true;
    });
    return result;
  }

  /** Calls `fail` as soon as the test is confirmed to be stuck. One that ends by a callback has no `subject`. */
  #watch(subject: object | undefined, fail: (error: Error) => void): void {
    const scope = this.#scope;
    if (!this.#isRunning || scope.settings.disabled) return;
    const look: Looker = (options) => lookForHang(scope, { subject, ...options });
    // Nothing shows what will call back, but a test that has nothing else under way can only be waiting for its fault.
    const judge: Judge = (seen) => (!subject && seen?.isIdle ? narrowed(seen, isConfirmedFault) : undefined);
    this.#stop = awaitHang(scope, look, judge, (hang) => {
      if (this.#isWanted) fail(hangError(hang, scope, hang.findings.some(hasCause) ? undefined : pendingOfTest(scope)));
    });
  }

  /** The test has passed. Throws if a hazard fails it. */
  #conclude(): void {
    if (this.#isRunning && this.#isWanted) this.#scope.hazards.conclude({ test: this.#scope.name });
  }

  get #isRunning(): boolean {
    return this.#scope.state === 'open';
  }

  get #isWanted(): boolean {
    return !this.#scope.settings.disabled && !settingsFor(this.#optionsOf()).disabled;
  }
}
