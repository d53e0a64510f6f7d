import type { CallSite } from '../core/call-site.js';
import type { Claim, Guard, Held, Holder } from './records.js';

const MAX_DEPTH = 16;

export function extend(held: Held | undefined, job?: Claim, holder?: Holder, origin?: CallSite): Held {
  let next = trim(held);
  if (next && next.depth >= MAX_DEPTH) next = shorten(next);
  return { job, holder, origin, next, depth: (next?.depth ?? 0) + 1 };
}

export function isOver({ job, holder }: Held): boolean {
  return holder ? holder.isOver : job?.state === 'ended';
}

/** Without the entries in front that are over. */
export function trim(held: Held | undefined): Held | undefined {
  while (held && isOver(held)) held = held.next;
  return held;
}

/** Innermost first. */
export function claimsIn(held: Held | undefined): Claim[] {
  const claims: Claim[] = [];
  for (let entry = held; entry; entry = entry.next) {
    const { job, holder } = entry;
    const claim = job ?? holder?.guard.claim;
    if (!claim || isOver(entry) || claims.includes(claim)) continue;
    if (job || claim.isLibrarys || holder!.wasGiven) claims.push(claim);
  }
  return claims;
}

export function isInReach(held: Held | undefined, guard: Guard | undefined): boolean {
  for (let entry = held; entry && guard; entry = entry.next) if (entry.holder?.guard === guard) return !isOver(entry);
  return false;
}

/** The origin does not reach into a job, whose code is the user's again. */
export function originIn(held: Held | undefined): CallSite | undefined {
  let entry = held;
  while (entry && !entry.origin && !entry.job) entry = entry.next;
  return entry?.origin;
}

function shorten(held: Held): Held | undefined {
  const live: Held[] = [];
  for (let entry: Held | undefined = held; entry; entry = entry.next) if (!isOver(entry)) live.push(entry);
  for (const { holder } of live.splice(MAX_DEPTH / 2)) if (holder) holder.guard.isUntracked = true;
  return live.reduceRight<Held | undefined>(
    (next, each) => extend(next, each.job, each.holder, each.origin),
    undefined,
  );
}
