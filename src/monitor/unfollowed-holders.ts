/**
 * While a service is busy the promise hook rests, and nothing records what its jobs wait for. When a resource stops moving
 * under such jobs, a read of the process's memory tells which requests each of them awaits, and so closes any cycle.
 */
import { now } from '../core/clock.js';
import { take } from '../core/list.js';
import { type ReadFacts, readOwnProcess } from '../inspect/own-process.js';
import { hooks } from '../record/hooks.js';
import type { Claim } from '../record/records.js';
import { contended } from '../record/resource.js';
import { allowRests } from '../record/watching.js';
import type { Marks } from '../snapshot/look.js';
import { idOf } from '../snapshot/record/ids.js';
import { MAX_HOLDS } from '../snapshot/record/nodes.js';

const MAX_RESOURCES = 1000;
/** The waits that close a cycle are the oldest, unless a backlog was there before them. */
const MAX_MARKS = 50_000;

/** Lets the hook rest from now on. The first rest finds out whether this build of Node can be read, and ends if not. */
export function allowRestsIfReadable(): void {
  if (process.platform !== 'linux') return;
  let trial: Promise<void> | undefined;
  allowRests(() => void (trial ??= readOwnProcess({ isTrial: true }).then(({ problem }) => endRestsIf(problem))));
}

export function endRestsIf(problem: string | undefined): void {
  if (problem) allowRests(undefined);
}

/** The resources that have granted nothing since `cutoff`, and have a job that is not explained. */
export function unfollowedStalls(cutoff: number): { id: string; size: number; growth: number }[] {
  return take(hooks.rests > 0 ? contended : [], MAX_RESOURCES).flatMap(({ uid, waiters, holders, lastGrantAt }) => {
    const stillSince = Math.max(waiters.first?.since ?? Infinity, lastGrantAt);
    const isUnexplained = stillSince <= cutoff && take(holders, MAX_HOLDS).some(needsRead);
    return isUnexplained ? { id: `${uid} ${stillSince}`, size: now() - stillSince, growth: 2 } : [];
  });
}

/** Adds the promises of the claims to `marks`. Gives what notes on each job what the read has found. */
export function markUnfollowed(marks: Marks): (found: ReadFacts) => void {
  const resources = take(hooks.rests > 0 ? contended : [], MAX_RESOURCES);
  const holders = resources.flatMap((resource) => take(resource.holders, MAX_HOLDS));
  const jobs = holders.filter(needsRead);
  const waiters = jobs.length > 0 ? resources.flatMap((each) => take(each.waiters, MAX_MARKS / resources.length)) : [];
  const askers = new Map<object | undefined, Claim>(
    [...holders, ...waiters].map((claim) => [claim.givenPromise, claim]),
  );
  for (const [promise, claim] of jobs.length > 0 ? askers : []) if (promise) marks.push([promise, idOf(claim)]);
  const indexes = jobs.map((job) => marks.push([job.jobsPromise!, idOf(job)]) - 1);
  return ({ inputs }) => {
    for (const [at, job] of jobs.entries()) {
      // A job may return the very promise of another request.
      const own = askers.has(job.jobsPromise) ? { marks: [indexes[at]!], isSure: true } : inputs?.[indexes[at]!];
      const claims = own?.marks.map((mark) => askers.get(marks[mark]![0]));
      if (job.state === 'held' && claims?.every((claim) => claim !== undefined))
        job.awaits = { claims, isSure: own!.isSure };
    }
  };
}

function needsRead(claim: Claim): boolean {
  return !claim.job && !claim.awaits && claim.jobsPromise !== undefined;
}
