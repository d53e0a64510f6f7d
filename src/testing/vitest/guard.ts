import { types } from 'node:util';
import { disguised } from '../../adapters/intercept.js';
import type { AnyFunction } from '../../core/patch.js';
import { tracker } from '../../record/tracker.js';
import { elapsed } from '../../core/timers.js';
import { append } from '../failure.js';
import { hangError, lookForHang } from '../hang.js';
import { awaitHang } from '../judge.js';
import { settingsFor, type TestOptions } from '../options.js';
import { Scope } from '../scope.js';
import { startBody } from './body.js';
import { suspicionOf } from './suspicion.js';

/** The part of a vitest test or suite that is used. */
export interface Guarded {
  name: string;
  meta: { futurelock?: boolean | TestOptions };
  suite?: Guarded;
}

/** For the lines of bare promises and awaits. This many take some 40 ms. */
export const STACKS_PER_TEST = 2000;

/** Makes a test or a hook fail as soon as it is proved to be stuck. `ownerOf` gives the test or suite of one call. */
export function guarded(original: AnyFunction, ownerOf: (args: unknown[]) => Guarded): AnyFunction {
  return disguised(function (...args) {
    const owner = ownerOf(args);
    tracker.rationStacks(STACKS_PER_TEST);
    return watch(new Scope(settingsFor(optionsOf(owner))), owner, () => original.apply(this, args));
  }, original);
}

async function watch(scope: Scope, owner: Guarded, call: () => unknown): Promise<unknown> {
  // It may opt out while it runs.
  const isWanted = (): boolean => !scope.settings.disabled && !optionsOf(owner).disabled;
  const startedAt = elapsed();
  let stop = (): void => {};
  try {
    const { result, promise: subject, fail } = scope.run(() => startBody(call));
    scope.look = (options) => lookForHang(scope, { subject, ...options });
    const value = await new Promise((resolve, reject) => {
      Promise.resolve(result).then(resolve, reject);
      stop = awaitHang(
        { scope, look: scope.look! },
        () => undefined,
        (hang) => isWanted() && (fail ?? reject)(hangError(hang, scope)),
      );
    });
    if (isWanted()) scope.hazards.conclude({ test: owner.name });
    return value;
  } catch (error) {
    if (!isTimeout(error)) throw error;
    const suspicion = isWanted() ? suspicionOf(scope, startedAt) : undefined;
    scope.state = 'abandoned';
    throw suspicion ? append(error, suspicion) : error;
  } finally {
    stop();
    scope.close();
  }
}

function optionsOf({ meta: { futurelock: own }, suite }: Guarded): TestOptions {
  const inherited = suite ? optionsOf(suite) : {};
  return { ...inherited, ...(typeof own === 'boolean' ? { disabled: !own } : own) };
}

function isTimeout(error: unknown): error is Error {
  return types.isNativeError(error) && /^(Test|Hook) timed out in \d/.test(error.message);
}
