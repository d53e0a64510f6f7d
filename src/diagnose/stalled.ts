/** The requests and jobs that have waited too long, each with its own await stack and those of the threads that it waits for. */
import { total } from '../core/quantities.js';
import type { Fact, Facts, JobFact, RequestFact, WaitFact } from '../snapshot/facts.js';
import { PATIENCE } from './ages.js';
import type { Party } from './finding.js';
import { groupBy } from './groups.js';
import { hasUserFrame, libraryOf, linesKey } from './lines.js';
import { countAndAge } from './pending-entry.js';
import { mostTelling, waitsFor, type WaitText } from './pending.js';
import { threadParty } from './threads.js';
import { handlerOf, jobLabel, requestLabel, requestNotes } from './wording/requests.js';

/** Equal requests, or equal jobs. The oldest speaks for them. */
export interface Stalled {
  request?: RequestFact;
  job?: JobFact;
  party: Party;
  /** All that is tied to them, and the most telling of that. */
  waits: WaitFact[];
  wait: WaitText | undefined;
  threads: Party[];
}

/** One client may give up on a request that is only slow. */
const MIN_PILE = 2;
/** Node's classes for a request and its response. */
const OF_THE_REQUEST = /^(IncomingMessage|ServerResponse|Http2ServerRe(quest|sponse))$/;

/** The oldest come first. */
export function stalledIn(facts: Facts, threshold: number): Stalled[] {
  const { takenAt, requests = [], jobs = [] } = facts;
  const patience = threshold * PATIENCE;
  const isOverdue = ({ since = takenAt }: { since?: number }): boolean => takenAt - since >= patience;
  const unanswered = requests.filter(({ state, since }) => state === 'unanswered' && since !== undefined);
  const still = jobs.filter((job) => (job.isCollected ? isOverdue(job) : (job.stillMs ?? 0) >= patience));
  const routes = equalOnes(
    unanswered.filter((request) => request.isAbandoned || isOverdue(request)),
    (request) => `${requestLabel(request)} ${request.isAbandoned} ${request.ownPort}`,
  );
  return [
    ...routes.filter(isOverdue).map((request) => describe({ request }, facts)),
    ...equalOnes(still, (job) => `${jobLabel(job)} ${mostTelling(waitsFor(job, facts), facts)?.phrase}`).map((job) =>
      describe({ job }, facts),
    ),
  ]
    .filter((each) => !each.request?.isAbandoned || isPilingUp(each))
    .sort((a, b) => b.party.durationMs - a.party.durationMs);
}

/** A handler that stops when its client does, as a long poll may, never answers either. But nothing else keeps its await. */
function isPilingUp({ request, party, waits }: Stalled): boolean {
  // A search may end before it finds the holder, but only a steady read shows what is garbage.
  const isKept = ({ on }: WaitFact): boolean =>
    on
      ? !on.isDropped && !on.events?.every(({ emitter }) => OF_THE_REQUEST.test(emitter ?? ''))
      : request!.read === 'done';
  return party.count >= MIN_PILE && waits.some((wait) => hasUserFrame(wait.stack) && isKept(wait));
}

function equalOnes<T extends RequestFact | JobFact>(facts: T[], labelOf: (fact: T) => string): T[] {
  const byAge = facts.toSorted((a, b) => a.since! - b.since!);
  return groupBy(byAge, (fact) => `${labelOf(fact)}\0${linesKey(fact.stack)}`).map((equal) => ({
    ...equal[0],
    count: total(equal),
  }));
}

function describe({ request, job }: Pick<Stalled, 'request' | 'job'>, facts: Facts): Stalled {
  const fact = (request ?? job)!;
  const waits = waitsFor(fact, facts);
  const wait = mostTelling(waits, facts);
  // A framework's own lines, around the user's, are never where the fault is.
  const parkedAt = wait && hasUserFrame(wait.stack) ? wait.stack : undefined;
  const notes = [
    request?.isAbandoned && 'its client has given up',
    request?.ownPort && 'this same process sent it',
    ...(request ? requestNotes(request) : []),
    request && !hasUserFrame(fact.stack) && !parkedAt && unknownHandler(request),
    whereItWaits(fact, wait, parkedAt !== undefined),
  ].filter(Boolean);
  const party = {
    name: request ? requestLabel(request) : jobLabel(job!),
    stack: handlerOf(fact),
    ...partyAge(fact, facts.takenAt),
    ...(notes.length > 0 && { state: notes.join('; ') }),
    ...(parkedAt && { parkedAt }),
  };
  return { request, job, party, waits, wait, threads: threadsOf(waits, facts, job?.threadId) };
}

export function partyAge(fact: Partial<Fact>, takenAt: number): Pick<Party, 'count' | 'durationMs'> {
  const { count, durationMs = 0 } = countAndAge(fact, takenAt);
  return { count, durationMs };
}

function unknownHandler({ stack, entered = 'handler' }: RequestFact): string {
  const library = libraryOf(stack);
  return `which ${entered === 'route' ? 'handler' : entered} of yours has it is not known${library ? `, and it was last seen inside ${library}` : ''}`;
}

function whereItWaits(fact: RequestFact | JobFact, wait: WaitText | undefined, isInUsersCode: boolean): string | false {
  if (wait && (isInUsersCode || wait.isOutside))
    return `it ${wait.hasMoved ? 'keeps running, and was last seen' : 'is'} waiting for ${wait.phrase}`;
  if (!('route' in fact)) return Boolean(fact.isCollected) && 'its promise was collected, so it can never finish';
  if (fact.read !== 'done') return false;
  return hasUserFrame(fact.stack)
    ? 'no await of yours is left for it, so its handler has gone without answering, or waits for a callback'
    : 'no await of yours could be tied to it';
}

/** What the threads that `waits` wait for are waiting for in turn. */
export function threadsOf(waits: readonly WaitFact[], facts: Facts, runsIn?: number): Party[] {
  const { jobs = [], workers = [] } = facts;
  const ids = new Set([
    runsIn,
    ...waits.flatMap(({ on }) => on?.handles?.filter(({ kind }) => kind === 'worker').map(({ id }) => id) ?? []),
    ...jobs.filter(({ id }) => waits.some(({ ties }) => ties?.includes(id))).map(({ threadId }) => threadId),
  ]);
  return workers.flatMap((worker) => {
    const wait = ids.has(worker.thread?.id) && mostTelling(worker.waits ?? [], worker);
    return wait ? threadParty(`thread ${worker.thread!.id}`, `is waiting for ${wait.phrase}`, wait.stack) : [];
  });
}
