import type { CallSite } from '../../core/call-site.js';
import type { Interceptor } from '../../record/index.js';
import { areWaitsRecorded, type End, isFollowed, noteRead, outletOf } from '../../record/streams/index.js';
import { interceptOwn, siteAbove } from './calls.js';

/** For a method that returns an async iterator over the stream that `streamOf` gives: each `next()` is a read. */
export function watchIteration(streamOf = (self: object): object => self): Interceptor<object> {
  return (call) => {
    const stream = streamOf(call.self);
    if (!isFollowed(stream)) return;
    return followReads.bind(undefined, outletOf(stream), areWaitsRecorded(stream) ? siteAbove(call.entry) : undefined);
  };
}

function followReads(end: End, site: CallSite | undefined, iterator: object): void {
  const afterNext = (result: unknown): void => noteRead(end, result, site);
  interceptOwn(iterator, 'next', () => afterNext);
}
