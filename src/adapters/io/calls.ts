/** What the interceptors of this folder have in common. */
import { type CallSite, captureSite, type Place } from '../../core/call-site.js';
import type { AnyFunction } from '../../core/patch.js';
import { intercepted, type Interceptor } from '../../record/index.js';
import { areWaitsRecorded, type End, isFollowed, noteRead, outletOf } from '../../record/streams/index.js';

/** Enough for the frames that Node and a library put above the user's. */
const SITE_DEPTH = 24;
const CALLER_DEPTH = 6;

export function siteAbove(entry: AnyFunction): CallSite {
  return captureSite(SITE_DEPTH, entry);
}

/**
 * Whose code called the first of `methods` that is on the stack, looking through `events.once`. List a subclass's
 * override before the method that it calls.
 */
export function callerOf(...methods: AnyFunction[]): Place['whose'] {
  for (const method of methods) {
    const { places = [] } = captureSite(CALLER_DEPTH, method);
    const caller = places.find(({ whose, frame }) => whose !== 'engine' && frame.file !== 'node:events');
    if (caller) return caller.whose;
  }
  return 'node';
}

/** Whether options carry an abort signal. No getter of the user's runs. */
export function hasSignal(options: unknown): boolean {
  return Object(options) === options && Boolean(Object.getOwnPropertyDescriptor(options, 'signal')?.value);
}

/** As `intercept`, for one short-lived object. It does not copy the method's name, which takes microseconds. */
export function interceptOwn<Self extends object>(target: Self, key: PropertyKey, before: Interceptor<Self>): void {
  const value = intercepted(Reflect.get(target, key) as AnyFunction, before);
  Reflect.defineProperty(target, key, { value, writable: true, configurable: true });
}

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
