/** A cycle with no way out of its own may still be ended from outside, by whatever can call the program's code. */
import { reach } from '../../core/graph.js';
import type { EntryNode, GraphNode, HeldByGuard, NodeId } from '../../snapshot/graph.js';
import type { WorkFact } from '../../snapshot/record/facts.js';
import { PATIENCE } from '../ages.js';
import type { Cause } from '../causes.js';
import type { Examination } from '../examination.js';

export interface Delay {
  /** `guard`: it may have been handed on. `timer`: one that was pending may yet end the cycle. */
  reason: 'guard' | 'timer';
  why: string;
  /** The ids of the guards that would confirm it if they were among the snapshot's `sealedGuards`. */
  guards?: string[];
  /** It is over before the next check. */
  isBrief?: boolean;
}

const NOUNS: Record<WorkFact['kind'], string> = {
  timer: 'a timer',
  interval: 'an interval',
  'library-timer': "a library's timer",
  io: 'I/O',
  server: 'a listening server',
  signal: 'a signal handler',
  subscription: 'a subscription',
  'atomic-wait': 'an Atomics.waitAsync()',
  request: 'an inbound request',
  child: 'a child process',
  worker: 'a worker thread',
  thread: 'a job on another thread',
  backlog: 'queued work',
};

/** With no await graph, a holder may be sleeping where it cannot be seen. The executor's are seen all the same. */
export function canBeConfirmed({ snapshot, graph }: Examination, cause: NodeId[]): boolean {
  const isPlainAsync = (id: NodeId): boolean => {
    const node = graph.node(graph.resourceOf(id) ?? id);
    return node.type === 'resource' ? node.isPlainAsync === true : node.type === 'actor' && node.role === 'promise';
  };
  return !snapshot.isLight || !cause.some(isPlainAsync);
}

/** Why the hang that `cause` leads to must not be confirmed yet, if there is a reason. */
export function delayOf(exam: Examination, cause: Cause, behind: Set<NodeId>): Delay | undefined {
  const { snapshot, graph } = exam;
  if (snapshot.drained) return undefined;
  const nodes = [...reach(cause.nodes, exam.stuckNeeds)].map((id) => graph.node(id));
  const holds = nodes.filter((node) => node.type === 'hold');
  // An entry of `run` may be inside a test.
  const test = snapshot.entries.find(({ isTest, outer, node }) => isTest || (outer?.length && behind.has(node)));
  const own = test ? exam.work.filter((each) => isStartedFor(test, each)) : exam.work;
  // A future that was woken and is not polled is at fault wherever its guard is.
  const guards = holds.flatMap(({ byGuard, claim }) => ((claim || cause.reason === 'cycle') && byGuard) || []);
  if (guards.length > 0)
    return guardDelay(guards, [...own, ...exam.work.filter(({ isOfSetUp }) => isOfSetUp)], snapshot.sealedGuards);
  // On the executor, everything else that could end it is polled by us.
  const isOnExecutor = !holds.some(({ claim }) => claim) && !nodes.some(({ id }) => id !== undefined);
  const formedAt = nodes.reduce((latest, { since = -Infinity }) => Math.max(latest, since), -Infinity);
  return isOnExecutor ? undefined : timerDelay(exam, formedAt, own);
}

/** A guard can be stored anywhere, so no length of time proves that it was not. */
function guardDelay(guards: HeldByGuard[], [work]: WorkFact[], sealed: string[] = []): Delay | undefined {
  const canAnyoneRelease = guards.some((guard) => guard.canAnyoneRelease);
  if (!work || (!canAnyoneRelease && guards.every(({ id }) => sealed.includes(id)))) return undefined;
  const how = canAnyoneRelease ? ', or other code may call release()' : '';
  return {
    reason: 'guard',
    why: `The guard may have been handed on, to a listener or through a list${how}, and the program has ${NOUNS[work.kind]} that could release it.`,
    guards: canAnyoneRelease ? undefined : guards.map(({ id }) => id),
  };
}

function timerDelay({ snapshot, options }: Examination, formedAt: number, work: WorkFact[]): Delay | undefined {
  const horizon = formedAt + options.threshold * PATIENCE;
  const mayEndIt = ({ kind, since, dueAt }: WorkFact): boolean =>
    kind === 'timer' && since! <= formedAt && dueAt! <= Math.max(horizon, snapshot.takenAt);
  const timers = work.filter(mayEndIt);
  if (timers.length === 0 || snapshot.takenAt > horizon + options.threshold) return undefined;
  const isBrief = timers.every(({ dueAt }) => dueAt! < snapshot.takenAt + options.threshold / 2);
  const why = 'A timer that was pending when the cycle formed is about to fire, and may end it.';
  return { reason: 'timer', why, isBrief };
}

/** By the test itself, or by one that it runs in, but not by that one's other subtests. */
function isStartedFor(test: EntryNode, work: WorkFact): boolean {
  return isStartedBy(test, work) || Boolean(test.outer?.some((id) => id === work.tests?.[0]));
}

export function isStartedBy(test: EntryNode, { tests }: WorkFact): boolean {
  return tests === 'any' || Boolean(tests?.includes(test.id));
}

/**
 * Whether it is a fault even in a program that has finished. Such a program may leave a lock taken or a job unfinished on
 * purpose, but it has no use for jobs or functions that await each other, or for a stuck task.
 */
export function isAlwaysFault({ graph }: Examination, { reason, nodes }: Cause): boolean {
  const isOnExecutor = (id: NodeId): boolean => {
    const resource = graph.node(graph.resourceOf(id) ?? id);
    return graph.node(id).holderState !== undefined || (resource.type === 'resource' && !resource.isPlainAsync);
  };
  const isReleasedByHand = (node: GraphNode): boolean =>
    node.type === 'hold' ? node.claim?.job === undefined : node.type === 'actor' && !!node.byHand?.isAwaitedByLaterCall;
  return nodes.some(isOnExecutor) || (reason === 'cycle' && !nodes.some((id) => isReleasedByHand(graph.node(id))));
}

/** Whether the entry, a test or an inbound request may be waiting for what is `behind`. */
export function isWaitedFor(exam: Examination, behind: Set<NodeId>): 'surely' | 'perhaps' | undefined {
  const { entries, work = [], isMainUnsettled, takenAt } = exam.snapshot;
  if (isMainUnsettled || entries.some(({ node }) => behind.has(node))) return 'surely';
  const isOld = ({ kind, since = takenAt }: WorkFact): boolean =>
    kind === 'request' && takenAt - since >= exam.options.threshold;
  return work.some(isOld) ? 'perhaps' : undefined;
}
