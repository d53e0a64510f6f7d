/** A cycle with no way out of its own may still be ended from outside, by work that the user has under way. */
import { reach } from '../../core/graph.js';
import type { EntryNode, NodeId } from '../../snapshot/graph.js';
import type { WorkFact } from '../../snapshot/record/facts.js';
import { type Examination, PATIENCE } from '../examination.js';

/** A cycle through a guard is confirmed in spite of other work once it has stood for this long. */
const GUARD_DELAY = { thresholds: 12, leastMs: 30_000 };

export interface Delay {
  /** `guard`: it may have been handed on. `timer`: one that was pending may yet end the cycle. */
  reason: 'guard' | 'timer';
  why: string;
  /** It is over before the next check. */
  isBrief?: boolean;
}

const NOUNS: Record<WorkFact['kind'], string> = {
  timer: 'a timer',
  interval: 'an interval',
  io: 'I/O',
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
export function delayOf(exam: Examination, cause: NodeId[], behind: Set<NodeId>): Delay | undefined {
  const { snapshot, graph, options } = exam;
  const nodes = [...reach(cause, exam.stuckNeeds)].map((id) => graph.node(id));
  const claims = nodes.flatMap((node) => (node.type === 'hold' && node.claim) || []);
  // On the executor, everything that could end it is polled by us.
  if (snapshot.drained || (claims.length === 0 && !nodes.some(({ id }) => id !== undefined))) return undefined;
  const formedAt = nodes.reduce((latest, { since = -Infinity }) => Math.max(latest, since), -Infinity);
  const work = workOf(
    exam,
    snapshot.entries.filter(({ id, node, isTest }) => isTest || (id !== 0 && behind.has(node))),
  );

  const guards = claims.filter(({ guard, job }) => guard && job === undefined);
  if (guards.length === 0) {
    const horizon = formedAt + options.threshold * PATIENCE;
    const mayEndIt = ({ kind, since, dueAt }: WorkFact): boolean =>
      kind === 'timer' && since! <= formedAt && dueAt! <= Math.max(horizon, snapshot.takenAt);
    const why = 'A timer that was pending when the cycle formed is about to fire, and may end it.';
    const timers = work.filter(mayEndIt);
    if (timers.length === 0 || snapshot.takenAt > horizon + options.threshold) return undefined;
    const isBrief = timers.every(({ dueAt }) => dueAt! < snapshot.takenAt + options.threshold / 2);
    return { reason: 'timer', why, isBrief };
  }
  if (snapshot.takenAt - formedAt >= Math.max(options.threshold * GUARD_DELAY.thresholds, GUARD_DELAY.leastMs))
    return undefined;
  const how = guards.some(({ canAnyoneRelease }) => canAnyoneRelease) ? ', or other code may call release()' : '';
  const start = `The guard may have been handed on, to a listener or through a list${how}`;
  if (work.length > 0)
    return { reason: 'guard', why: `${start}, and the program has ${NOUNS[work[0]!.kind]} under way.` };
  return guards.some(({ releasedBy }) => releasedBy?.stranger)
    ? { reason: 'guard', why: `${start}, as has happened before.` }
    : undefined;
}

/** The work that any of `entries` started. With none, all of the program's. */
export function workOf(exam: Examination, entries: EntryNode[]): WorkFact[] {
  const isOf = ({ id, isTest, since: began = -Infinity }: EntryNode, { tests, since = -Infinity }: WorkFact): boolean =>
    tests === 'any' || (isTest ? Boolean(tests?.includes(id)) : since >= began);
  const { work } = exam;
  return entries.length === 0 ? work : work.filter((each) => entries.some((entry) => isOf(entry, each)));
}

/** Whether the entry, a test or an inbound request may be waiting for what is `behind`. */
export function isWaitedFor(exam: Examination, behind: Set<NodeId>): 'surely' | 'perhaps' | undefined {
  const { entries, work = [], isMainUnsettled, takenAt } = exam.snapshot;
  if (isMainUnsettled || entries.some(({ node }) => behind.has(node))) return 'surely';
  const isOld = ({ kind, since = takenAt }: WorkFact): boolean =>
    kind === 'request' && takenAt - since >= exam.options.threshold;
  return work.some(isOld) ? 'perhaps' : undefined;
}
