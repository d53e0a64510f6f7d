import type { Claim } from '../../record/claim.js';
import type { Resource } from '../../record/resource.js';

const DOUBT = 'Its concurrency has been raised before, and may be again.';
const histories = new WeakMap<Resource, { last: number; wasRaised: boolean }>();

/** A program that adapts its concurrency can end what would otherwise be a deadlock. */
export function noteConcurrency(claim: Claim, concurrency: number | undefined): Claim {
  if (concurrency === undefined) return claim;
  let history = histories.get(claim.resource);
  if (!history) histories.set(claim.resource, (history = { last: concurrency, wasRaised: false }));
  history.wasRaised ||= concurrency > history.last;
  history.last = concurrency;
  if (history.wasRaised) claim.doubt = DOUBT;
  return claim;
}
