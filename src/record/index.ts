import { FuturelockError } from '../core/errors.js';
import type { ResourceOptions, TrackedResource } from './adapter.js';
import { tracker } from './tracker.js';

export type { AskOptions, ResourceOptions, TrackedClaim, TrackedResource } from './adapter.js';

/**
 * Covers a lock, queue or pool of your own. Every call with the same `instance` gives the same resource. Nothing is
 * recorded unless a watchdog is running.
 */
export function trackResource<T extends object>(instance: T, options: ResourceOptions<T>): TrackedResource {
  const refuse = (problem: string): never => {
    throw new FuturelockError('ERR_FUTURELOCK_INVALID_ARGUMENT', `trackResource: ${problem}.`);
  };
  if (Object(instance) !== instance) refuse('the first argument must be the object to track');
  if (typeof options?.kind !== 'string' || options.kind === '') refuse("`kind` must be a noun such as 'mutex'");
  if (typeof options.capacity !== 'function' && !(typeof options.capacity === 'number' && options.capacity >= 0)) {
    refuse('`capacity` must be a number of permits, or a function that returns one');
  }
  if (options.name !== undefined && typeof options.name !== 'string') refuse('`name` must be a string');
  return tracker.resourceOf(instance, options);
}
