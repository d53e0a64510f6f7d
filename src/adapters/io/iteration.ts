import { tracing } from '../../core/tracing.js';
import type { Interceptor } from '../../record/index.js';
import { areWaitsRecorded, type End, isFollowed, noteRead } from '../../record/streams/index.js';
import { interceptOwn, siteAbove } from './calls.js';

/** For a method that returns an async iterator over the stream that `streamOf` gives: each `next()` is a read. */
export function watchIteration<Stream extends object>(
  outletOf: (stream: Stream) => End,
  streamOf = (self: object): Stream => self as Stream,
): Interceptor<object> {
  return (call) => {
    const stream = streamOf(call.self);
    const site = areWaitsRecorded(stream) ? siteAbove(call.entry) : undefined;
    // Who has a chunk is known only through the promise hooks.
    if (!site && (tracing.light || !isFollowed(stream))) return;
    return followReads.bind(undefined, outletOf(stream), site);
  };
}

function followReads(end: End, site: Parameters<typeof noteRead>[2], iterator: object): object {
  const afterNext = (result: unknown): unknown => {
    noteRead(end, result, site);
    return result;
  };
  interceptOwn(iterator, 'next', () => afterNext);
  return iterator;
}
