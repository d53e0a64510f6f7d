/** Calls a test or a hook for a runner that takes a returned promise, or a call of `done`, as its end. */
import { types } from 'node:util';
import type { AnyFunction } from '../../core/patch.js';
import type { Guard } from './guard.js';

/** With `takesDone`, the last of `args` is the runner's callback. Gives what the runner should be given. */
export function callGuarded(
  guard: Guard,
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

async function unlessStuck(guard: Guard, result: PromiseLike<unknown>): Promise<unknown> {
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

function callWithDone(guard: Guard, fn: AnyFunction, self: unknown, args: unknown[]): unknown {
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
