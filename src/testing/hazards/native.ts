/** Finds out which of the claims that were in reach of a library's request really wait for it. */
import { framesOf } from '../../core/call-site.js';
import { warnOnce } from '../../core/faults.js';
import type { Claim } from '../../record/claim.js';
import type { PromiseRecord } from '../../record/promise.js';
import { tracker } from '../../record/tracker.js';
import type { HazardLog } from './log.js';
import { noteNesting, type Use } from './nesting.js';

/** A function that returns a promise is linked to it only a microtask later. */
const ROUNDS = 4;
const MOST_HOPS = 64;
// Kept from before a test runner's fake timers.
const nextMicrotask = queueMicrotask;

/** Follows the request's promise up through whatever awaits it. A job that only starts another is no hazard. */
export function watchNesting(claim: Claim, inReach: Claim[], log: HazardLog): void {
  if (inReach.length === 0 || !isLockLike(claim) || claim.waitCanEnd) return;
  const { site } = claim;
  const waiting = new Set<Claim>();
  let record: PromiseRecord | undefined;
  let rounds = 0;

  const climb = (): void => {
    tracker.catchUp();
    if (!record || record === claim.promise) record = receiverOf(claim) ?? claim.promise;
    for (let hops = 0, next = record; next && hops < MOST_HOPS; hops++) {
      const reached = (record = next);
      const holders = inReach.filter((outer) => isHeldBy(outer, reached));
      for (const holder of holders) waiting.add(holder);
      const job = holders.find((holder) => holder.job === reached);
      next = job ? (job.holdCanEnd ? undefined : job.promise) : dependentOf(reached);
    }
    if (rounds === ROUNDS - 1) for (const outer of inReach) if (leadsDownTo(outer, claim)) waiting.add(outer);
    if (++rounds < ROUNDS && waiting.size < inReach.length) return nextMicrotask(guardedClimb);
    const holds = [...waiting].filter((holder) => isLockLike(holder) && !holder.holdCanEnd);
    if (holds.length > 0)
      noteNesting(
        useOf(claim, site),
        holds.map((holder) => useOf(holder, holder.site)),
        log,
      );
  };
  const guardedClimb = (): void => {
    try {
      climb();
    } catch (error) {
      warnOnce('A hazard could not be checked', error);
    }
  };
  nextMicrotask(guardedClimb);
}

/** A promise that had settled already keeps no subscriber, but its guard is followed. */
function receiverOf({ custody }: Claim): PromiseRecord | undefined {
  return custody?.keepers.find(({ isSure, record }) => isSure && !record.settled && record.kind !== 'any')?.record;
}

function isHeldBy({ state, job, custody }: Claim, record: PromiseRecord): boolean {
  if (state !== 'held') return false;
  return job === record || Boolean(custody?.keepers.some((keeper) => keeper.record === record && keeper.isSure));
}

/** The promise that cannot settle before `record` does. A race, or a promise that is resolved by hand, can. */
function dependentOf({ subscriber: step }: PromiseRecord): PromiseRecord | undefined {
  if (step?.kind === 'await') return step.owner;
  if (step?.exact) return step.owner?.kind === 'any' ? undefined : step.owner;
  return step?.owner ? undefined : step;
}

/** A library's own promises are often resolved by hand. Its adapter says what they wait for, which reads only this way. */
function leadsDownTo({ job, custody }: Claim, claim: Claim): boolean {
  const keepers = custody?.keepers.filter(({ isSure }) => isSure).map(({ record }) => record) ?? [];
  const records = new Set(job ? [job] : keepers);
  for (const { settled, kind, parent, waitsOn: step, detail } of records) {
    if (settled || kind === 'any' || detail?.claim?.holdCanEnd) continue;
    if (detail?.claim === claim) return true;
    if (records.size > MOST_HOPS) break;
    const awaited = step?.kind === 'await' || step?.exact ? step.parent : undefined;
    const inputs = [parent, awaited, detail?.claim?.job, ...(detail?.inputs ?? []), ...(detail?.explainedBy ?? [])];
    for (const input of inputs) if (input) records.add(input);
  }
  return false;
}

function isLockLike({ permits, resource }: Claim): boolean {
  return permits !== 'idle' && !resource.seen.asSignal;
}

function useOf({ resource, permits }: Claim, site: Claim['site']): Use {
  const { name, options, seen } = resource;
  return {
    resource,
    name,
    kind: options.kind,
    capacity: resource.capacity(),
    permits: permits as number,
    site: { frames: framesOf(site) },
    isHandedOn: () => seen.handedOn || seen.byStranger || seen.asSignal,
  };
}
