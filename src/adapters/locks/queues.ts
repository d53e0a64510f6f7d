/** What the queues and limiters of jobs have in common. */
import type { AskOptions, Call, TrackedClaim, TrackedResource } from '../../record/index.js';
import { ask } from '../requests.js';

const RAISED_BEFORE = 'Its concurrency has been raised before, and may be again.';
const concurrencies = new WeakMap<TrackedResource, { last: number; wasRaised: boolean }>();
const observers = new WeakSet<TrackedClaim>();

/** A program that adapts its concurrency can end what would otherwise be a deadlock. */
export function noteConcurrency(resource: TrackedResource, claim: TrackedClaim, concurrency: number | undefined): void {
  if (concurrency === undefined) return;
  let seen = concurrencies.get(resource);
  if (!seen) concurrencies.set(resource, (seen = { last: concurrency, wasRaised: false }));
  seen.wasRaised ||= concurrency > seen.last;
  seen.last = concurrency;
  if (seen.wasRaised) claim.doubt = RAISED_BEFORE;
}

/** A wait that is no job: for the queue to be idle, or shorter. */
export function observe(call: Call<unknown>, resource: TrackedResource, options: AskOptions): TrackedClaim {
  const claim = ask(call, resource, options);
  observers.add(claim);
  return claim;
}

/** The library is about to drop the newest `count` jobs. Any older ones that wait have a slot, and will start. */
export function discardJobs(resource: TrackedResource | undefined, count: number): void {
  if (!resource || count === 0) return;
  const jobs = [...resource.waiters].filter((claim) => !observers.has(claim));
  for (const claim of jobs.slice(-count)) {
    claim.waitCanEnd = false;
    claim.discarded();
  }
}
