/** Finds out which of the claims that were in reach of a library's request really wait for it. */
import { contained } from '../../core/faults.js';
import { reach } from '../../core/graph.js';
import { inputsOf } from '../../record/await-graph.js';
import { catchUp } from '../../record/context.js';
import type { Claim, PromiseRecord } from '../../record/records.js';
import type { HazardLog } from './hazard.js';
import { noteNesting, type Use } from './nesting.js';

/** A function that returns a promise is linked to it only a microtask later. */
const ROUNDS = 4;
const MOST_INPUTS = 64;
// Kept from before a test runner's fake timers.
const nextMicrotask = queueMicrotask;

/** A job that only starts another is no hazard. */
export function watchNesting(claim: Claim, inReach: Claim[], log: HazardLog): void {
  if (inReach.length === 0 || !isLockLike(claim) || claim.waitCanEnd) return;
  const waiting = new Set<Claim>();
  const targets = new Set<PromiseRecord | Claim | undefined>([claim]);
  let rounds = 0;

  const look = contained('A hazard could not be checked', (): void => {
    catchUp();
    // A request that is granted at once is soon over, and then only those who got its guard show that they waited.
    for (const record of [claim.promise, ...holdersOf(claim)]) if (record?.kind !== 'any') targets.add(record);
    for (const outer of inReach) if ([...needsOf(outer)].some((each) => targets.has(each))) waiting.add(outer);
    if (++rounds < ROUNDS && waiting.size < inReach.length) return nextMicrotask(look);
    const holds = [...waiting].filter((holder) => isLockLike(holder) && !holder.holdCanEnd);
    if (holds.length > 0) noteNesting(useOf(claim), holds.map(useOf), log);
  });
  nextMicrotask(look);
}

function holdersOf({ guard }: Claim): PromiseRecord[] {
  return guard?.holders.flatMap(({ wasGiven, record }) => (wasGiven && !record.settled ? record : [])) ?? [];
}

/** All that a hold cannot end without. A race, or a job with a timeout, can end without what it waits for. */
function needsOf(hold: Claim): Set<PromiseRecord | Claim> {
  return reach<PromiseRecord | Claim>(hold.job ? [hold.job] : holdersOf(hold), (each) => {
    if ('state' in each) return each.job && !each.holdCanEnd ? [each.job] : [];
    const { kind, detail } = each;
    const inputs = kind === 'any' ? [] : inputsOf(each).slice(-MOST_INPUTS);
    return [...inputs, ...(detail?.claim ? [detail.claim] : []), ...(detail?.needs ?? [])];
  });
}

function isLockLike({ permits, resource }: Claim): boolean {
  return permits !== 'idle' && !resource.releasedBy.producer;
}

function useOf({ resource, permits, site }: Claim): Use {
  const { name, options, releasedBy } = resource;
  return {
    resource,
    name,
    kind: options.kind,
    capacity: resource.capacity(),
    permits: permits as number,
    site,
    isHandedOn: () => releasedBy.helper || releasedBy.stranger || releasedBy.producer,
  };
}
