/** What the queues and limiters of jobs have in common. */
import type { AskOptions, Call, TrackedClaim, TrackedResource } from '../../record/index.js';

const observers = new WeakSet<TrackedClaim>();

/** A program that adapts its concurrency can end what would otherwise be a deadlock. */
export class ConcurrencyHistory {
  #last = Infinity;
  #wasRaised = false;

  /** The doubt of a request that is made now. */
  doubtAt(concurrency = Infinity): string | undefined {
    this.#wasRaised ||= concurrency > this.#last;
    this.#last = concurrency;
    return this.#wasRaised ? 'Its concurrency has been raised before, and may be again.' : undefined;
  }
}

/** A wait that is no job: for the queue to be idle, or shorter. */
export function observe(call: Call<unknown>, resource: TrackedResource, options: AskOptions): void {
  observers.add(call.askAsLibrary(resource, options));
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
