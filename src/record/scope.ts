import type { CallSite } from '../core/call-site.js';
import type { Claim } from './claim.js';
import type { Keeper } from './guard.js';

/** What the running code holds, innermost first. Promises inherit it. It is no proof that anyone waits for them. */
export interface Scope {
  /** A job that is running. */
  readonly job: Claim | undefined;
  /** A guard that is in reach. */
  readonly keeper: Keeper | undefined;
  /** The user's line, for a library that asks for its resource only later. */
  readonly origin: CallSite | undefined;
  readonly next: Scope | undefined;
  readonly depth: number;
}

type Content = Partial<Pick<Scope, 'job' | 'keeper' | 'origin'>>;

const MAX_DEPTH = 16;

export function extend(scope: Scope | undefined, { job, keeper, origin }: Content): Scope {
  let next = trim(scope);
  if (next && next.depth >= MAX_DEPTH) next = shorten(next);
  return { job, keeper, origin, next, depth: (next?.depth ?? 0) + 1 };
}

export function isOver({ job, keeper }: Scope): boolean {
  return keeper ? keeper.isOver : job?.state === 'ended';
}

/** Without the entries in front that are over. */
export function trim(scope: Scope | undefined): Scope | undefined {
  while (scope && isOver(scope)) scope = scope.next;
  return scope;
}

/** The claims that are held in a scope, innermost first. */
export function claimsIn(scope: Scope | undefined): Claim[] {
  const claims: Claim[] = [];
  for (let entry = scope; entry; entry = entry.next) {
    const claim = entry.job ?? (entry.keeper?.isSure ? entry.keeper.custody.claim : undefined);
    if (claim && !isOver(entry) && !claims.includes(claim)) claims.push(claim);
  }
  return claims;
}

/** The origin does not reach into a job, whose code is the user's again. */
export function originIn(scope: Scope | undefined): CallSite | undefined {
  let entry = scope;
  while (entry && !entry.origin && !entry.job) entry = entry.next;
  return entry?.origin;
}

function shorten(scope: Scope): Scope | undefined {
  const live: Scope[] = [];
  for (let entry: Scope | undefined = scope; entry; entry = entry.next) if (!isOver(entry)) live.push(entry);
  for (const dropped of live.splice(MAX_DEPTH / 2)) dropped.keeper?.custody.loseTrack();
  return live.reduceRight<Scope | undefined>(extend, undefined);
}
