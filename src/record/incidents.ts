/** The latest requests that ended badly, and so are in no queue any more. */
import type { CallSite } from '../core/call-site.js';
import { now } from '../core/clock.js';
import type { Claim, Resource } from './records.js';

export interface Party {
  site: CallSite | undefined;
  since: number;
}

/** An acquire that timed out, with who held the resource at that moment. */
export interface TimeOut {
  at: number;
  waiter: Party;
  holders: Party[];
}

const MAX_DISCARDED = 1000;
const MAX_RESOURCES = 100;
const MAX_HOLDERS = 100;
/** A pool that is exhausted times many requests out, and one a second says it all. */
const TIME_OUT_GAP_MS = 1000;

/** Dropped by `clear()` or `kill()` with their promises unsettled, oldest first. */
export const discarded = new Set<Claim>();
export const timeOuts = new Map<Resource, TimeOut>();

export function noteDiscarded(claim: Claim): void {
  if (discarded.add(claim).size > MAX_DISCARDED) discarded.delete(discarded.values().next().value!);
}

export function noteTimeOut({ resource, site, since }: Claim): void {
  const at = now();
  if (resource.holders.size === 0 || at - (timeOuts.get(resource)?.at ?? -Infinity) < TIME_OUT_GAP_MS) return;
  const holders: Party[] = [];
  for (const holder of resource.holders) {
    if (holders.push({ site: holder.site, since: holder.since }) >= MAX_HOLDERS) break;
  }
  timeOuts.delete(resource);
  timeOuts.set(resource, { at, waiter: { site, since }, holders });
  if (timeOuts.size > MAX_RESOURCES) timeOuts.delete(timeOuts.keys().next().value!);
}
