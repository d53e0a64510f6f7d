import { types } from 'node:util';
import type { AnyFunction } from '../../core/patch.js';
import { append } from '../failure.js';
import type { TestOptions } from '../options.js';
import { GuardedRun } from '../runner/guarded-run.js';
import { startBody } from './body.js';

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
