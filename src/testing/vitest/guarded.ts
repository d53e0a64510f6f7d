/** Wraps one of vitest's tests or hooks, so that it is watched. */
import { types } from 'node:util';
import { promiseHooks } from 'node:v8';
import { captureFrames } from '../../core/call-site.js';
import type { AnyFunction } from '../../core/patch.js';
import { append } from '../failure.js';
import type { TestOptions } from '../options.js';
import { GuardedRun } from '../runner/guarded-run.js';

/** The part of a vitest test or suite that is used. */
export interface Guarded {
  name: string;
  meta: { futurelock?: boolean | TestOptions };
  suite?: Guarded;
}

/** Makes a test or a hook fail as soon as it is proved to be stuck. `ownerOf` gives the test or suite of one call. */
export function guarded(original: AnyFunction, ownerOf: (args: unknown[]) => Guarded, isHook = false): AnyFunction {
  // vitest keeps a hook's timeout and stack on its function.
  return Object.assign(function (this: unknown, ...args: unknown[]) {
    const owner = ownerOf(args);
    const guard = new GuardedRun(titleOf(owner), { isHook, optionsOf: () => optionsOf(owner) });
    return watch(guard, () => original.apply(this, args));
  }, original);
}

async function watch(guard: GuardedRun, call: () => unknown): Promise<unknown> {
  try {
    const { result, promise: subject, fail } = guard.run(() => startBody(call));
    const value = await new Promise((resolve, reject) => {
      Promise.resolve(result).then(resolve, reject);
      if (subject) guard.watch(subject, fail ?? reject);
    });
    guard.conclude();
    return value;
  } catch (error) {
    const explanation = isTimeout(error) && guard.timeOut();
    throw explanation ? append(error, explanation) : error;
  } finally {
    guard.end();
  }
}

function titleOf({ name, suite }: Guarded): string {
  return suite ? `${titleOf(suite)} > ${name}` : name;
}

function optionsOf({ meta: { futurelock: own }, suite }: Guarded): TestOptions {
  const inherited = suite ? optionsOf(suite) : {};
  return { ...inherited, ...(typeof own === 'boolean' ? { disabled: !own } : own) };
}

function isTimeout(error: unknown): error is Error {
  return types.isNativeError(error) && /^(Test|Hook) timed out in \d/.test(error.message);
}

interface StartedBody {
  /** What vitest's wrappers returned. */
  result: unknown;
  /** The outermost async function inside them, which waits for the user's code. */
  promise?: Promise<unknown>;
  /** Fails the wrappers as if the user's code had thrown, so that they clear their timeout. */
  fail?(error: unknown): void;
}

/**
 * Calls a test or a hook. vitest has wrapped it in promises that are resolved by hand, to time it out, and nothing can be
 * proved through those. So this catches the first promise inside them as it is made.
 */
function startBody(call: () => unknown): StartedBody {
  const body: StartedBody = { result: undefined };
  const onInit = (promise: Promise<unknown>): void => {
    if (body.promise || isMadeByHand(onInit)) return;
    stop();
    body.promise = promise;
    Object.defineProperty(promise, 'then', {
      configurable: true,
      value(onValue: AnyFunction, onError: AnyFunction) {
        Reflect.deleteProperty(promise, 'then');
        body.fail = onError;
        return promise.then(onValue, onError);
      },
    });
  };
  const stop = promiseHooks.onInit(onInit) as () => void;
  try {
    body.result = call();
  } finally {
    if (!body.promise) stop();
    else Reflect.deleteProperty(body.promise, 'then');
  }
  return body;
}

function isMadeByHand(hook: AnyFunction): boolean {
  const maker = captureFrames(4, hook).find((frame) => !frame.getFileName()?.startsWith('node:'));
  return maker?.getFunctionName() === 'Promise';
}
