/**
 * While a service is busy the promise hook rests, and nothing records what its holders wait for. When a resource stops moving
 * under such holders, a read of the process's memory tells which requests each of them awaits, and so closes any cycle.
 */
import { now } from '../core/clock.js';
import { take } from '../core/list.js';
import { type GuardQuestion, type Inputs, type ReadFacts, readOwnProcess } from '../inspect/own-process.js';
import { hooks } from '../record/hooks.js';
import type { Claim } from '../record/records.js';
import { contended } from '../record/resource.js';
import { identify } from '../record/stamps.js';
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

/** The resources that have stood still since `cutoff`, and have a holder that is not explained. */
export function unfollowedStalls(cutoff: number): { id: string; size: number; growth: number }[] {
  return take(hooks.rests > 0 ? contended : [], MAX_RESOURCES).flatMap(({ uid, waiters, holders, lastGrantAt }) => {
    const unexplained = take(holders, MAX_HOLDS).filter((claim) => isUnfollowed(claim) && !claim.awaits);
    // In a database, one connection may wait for a lock of another's while the pool has room.
    const second = unexplained.some(({ form }) => form !== 'job') ? holders.first!.after : undefined;
    const stillSince = Math.min(Math.max(waiters.first?.since ?? Infinity, lastGrantAt), second?.since ?? Infinity);
    const isDue = stillSince <= cutoff && unexplained.length > 0;
    return isDue ? { id: `${uid} ${stillSince}`, size: now() - stillSince, growth: 2 } : [];
  });
}

/** Adds the promises and callbacks of the claims to `marks`. Gives the guards to ask about, and what notes on each holder what the read has found. */
export function markUnfollowed(marks: Marks): { questions: GuardQuestion[]; note(found: ReadFacts): void } {
  const resources = take(hooks.rests > 0 ? contended : [], MAX_RESOURCES);
  const holders = resources.flatMap((resource) => take(resource.holders, MAX_HOLDS));
  const unfollowed = holders.filter(isUnfollowed);
  const jobs = unfollowed.filter(({ form, awaits }) => form === 'job' && !awaits);
  // A guard may change hands, so it is asked about at every read.
  const guards = unfollowed.filter(({ form }) => form !== 'job');
  const waiters = (): Claim[] => resources.flatMap((each) => take(each.waiters, MAX_MARKS / resources.length));
  const claims = jobs.length + guards.length > 0 ? [...holders, ...waiters()] : [];
  const askers = new Map<object | undefined, Claim>(claims.map((claim) => [claim.given, claim]));
  for (const [given, claim] of askers) if (given) marks.push([given, idOf(claim)]);
  const indexes = jobs.map((job) => marks.push([job.lead!, idOf(job)]) - 1);
  const noteInputs = (holder: Claim, inputs: Inputs | undefined): void => {
    const claims = inputs?.marks.map((mark) => askers.get(marks[mark]![0]));
    const isKnown = holder.state === 'held' && claims?.every((claim) => claim !== undefined);
    holder.awaits = isKnown ? { claims: claims as Claim[], isSure: inputs!.isSure } : undefined;
  };
  return {
    questions: guards.map((claim) => ({ id: idOf(claim), identity: identify(claim.lead) })),
    note({ inputs, guards: answers }) {
      // A job may return the very promise of another request.
      for (const [at, job] of jobs.entries())
        noteInputs(job, askers.has(job.lead) ? { marks: [indexes[at]!], isSure: true } : inputs?.[indexes[at]!]);
      for (const guard of guards) {
        const answer = answers?.[idOf(guard)];
        // A library that runs the user's work may release it when that ends.
        const isLost =
          answer?.reach === 'nobody' && (guard.form === 'guard' || guard.resource.options.releasedOnlyByGuard);
        if (answer) noteInputs(guard, isLost ? { marks: [], isSure: true } : answer.inputs);
      }
    },
  };
}

function isUnfollowed({ job, guard, lead }: Claim): boolean {
  return !job && !guard && lead !== undefined;
}
