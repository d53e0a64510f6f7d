import { promiseHooks } from 'node:v8';
import { captureFrames } from '../../core/call-site.js';
import type { AnyFunction } from '../../core/patch.js';

export interface StartedBody {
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
export function startBody(call: () => unknown): StartedBody {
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
