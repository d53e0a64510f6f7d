/** Our hooks for Node's loader thread. */
import type { InitializeHook, LoadHook } from 'node:module';
import { rewrite } from './epilogue.js';

const MAX_TIMER_MS = 2 ** 31 - 1;

/**
 * Once the main thread has given up on `register`, it must get no answer, or it would take that for the answer to its next
 * question. The interval keeps Node from answering for us when this thread runs out of work. `load` is installed all the same.
 */
export const initialize: InitializeHook<Int32Array | undefined> = (hasGivenUp) =>
  hasGivenUp && Atomics.load(hasGivenUp, 0) ? new Promise(() => setInterval(() => {}, MAX_TIMER_MS)) : undefined;

export const load: LoadHook = async (url, context, next) => rewrite(url, await next(url, context));
