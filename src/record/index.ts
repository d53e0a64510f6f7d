/** All that an adapter may import of the recorder. `trackResource` and its types are public. */
import { FuturelockError } from '../core/errors.js';
import type { Claims } from './records.js';
import type { ResourceOptions, TrackedClaim, TrackedResource } from './tracked.js';
import { tracker } from './tracker.js';

export { asJob, type Call, intercept, intercepted, type Interceptor, promisedToCaller } from './calls.js';
export { blockingCalls, bodyBytes, mayGetMessages, noteLine } from './handles.js';
export { noteClose, noteEntered } from './inbound.js';
export { noteJob } from './jobs.js';
export { privateField } from './stamps.js';
export { seenByImports } from './timers.js';
export type { Holdings } from './tracker.js';
export type { Activity, AskOptions, ResourceOptions, TrackedClaim, TrackedResource } from './tracked.js';

export const {
  currentHoldings,
  currentOrigin,
  expectPromises,
  explain,
  isStarted,
  nameOf,
  noteCovered,
  setName,
  setParts,
  shareBudget,
  trustThenable,
  watchPromises,
  watchRealm,
  whenTracingAll,
  whileRecordingLines,
} = tracker;

/** The resource that `trackResource` has made for `instance`, if any. */
export const resourceOf: (instance: object) => TrackedResource | undefined = tracker.existingResource;

export function oldestOf(claims: TrackedResource['holders'] | undefined): TrackedClaim | undefined {
  return (claims as Claims | undefined)?.first;
}

/**
 * Covers a lock, queue or pool of your own. Every call with the same `instance` gives the same resource. Nothing is
 * recorded unless a watchdog is running.
 */
export function trackResource<T extends object>(instance: T, options: ResourceOptions<T>): TrackedResource {
  if (Object(instance) !== instance) refuse('the first argument must be the object to track');
  if (typeof options?.kind !== 'string' || options.kind === '') refuse("`kind` must be a noun such as 'mutex'");
  if (typeof options.capacity !== 'function' && !(typeof options.capacity === 'number' && options.capacity >= 0)) {
    refuse('`capacity` must be a number of permits, or a function that returns one');
  }
  if (options.name !== undefined && typeof options.name !== 'string') refuse('`name` must be a string');
  return tracker.resourceOf(instance, options);
}

function refuse(problem: string): never {
  throw new FuturelockError('ERR_FUTURELOCK_INVALID_ARGUMENT', `trackResource: ${problem}.`);
}
