/** Copies the jobs that this thread's workers are running, and marks what their waits and those of holders can be known by. */
import { framesOf } from '../../core/call-site.js';
import { take } from '../../core/list.js';
import { peekNumber } from '../../inspect/peek.js';
import { openSessions } from '../../record/databases/sessions.js';
import { runningJobs } from '../../record/jobs.js';
import { contended } from '../../record/resource.js';
import { idOf } from './ids.js';
import type { JobFact } from '../facts.js';
import type { Look, Marks } from '../look.js';

const MAX_JOBS = 1000;
const MAX_HOLDERS = 32;

/** Those that began before `cutoff`. */
export function jobFacts({ locator, marks }: Look, cutoff = Infinity, ignore: readonly string[] = []): JobFact[] {
  return take(runningJobs, MAX_JOBS).flatMap(([job, since]): JobFact[] => {
    const { library, queue, threadId, handler, site } = job;
    if (since > cutoff || ignore.includes(queue!)) return [];
    const [id, promise, start] = [idOf(job), job.promise.deref(), locator.locate(handler?.deref())];
    if (promise) marks?.push([promise, id]);
    const progress = peekNumber(job.data?.deref(), 'progress');
    return [
      { id, library, queue, threadId, since, progress, stack: start ? [start] : framesOf(site), isCollected: !promise },
    ];
  });
}

/** A holder's function has the connection that it has borrowed, or settles the promise of its job. */
export function markHolders(marks: Marks): void {
  for (const { client, loan, request } of openSessions()) {
    const claim = loan ?? request;
    if (client && claim) marks.push([client, idOf(claim)]);
  }
  for (const claim of take(contended, MAX_JOBS).flatMap(({ holders }) => take(holders, MAX_HOLDERS))) {
    const promise = claim.form === 'job' && (claim.lead ?? claim.given);
    if (promise) marks.push([promise, idOf(claim)]);
  }
}
