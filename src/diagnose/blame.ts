import type { NodeId } from '../snapshot/graph.js';
import type { Cause } from './causes.js';
import { reach, shortestCycle } from '../core/graph.js';
import type { Examination } from './examination.js';
import { canBeConfirmed, type Delay, delayOf, isWaitedFor } from './rules/confirmation.js';

/** A cause, with the part that each node plays in it. */
export interface Blame {
  reason: Cause['reason'];
  holders: NodeId[];
  /** Nearest first. */
  waiters: NodeId[];
  cycle?: NodeId[];
  confirmed: boolean;
  /** What would keep it from being confirmed just now, and whether nothing else does. */
  delay?: Delay & { isAll: boolean };
}

/** `behind` is everything that is stuck because of the cause. Nothing, if nobody there has waited long enough. */
export function assignBlame(exam: Examination, cause: Cause, behind: Set<NodeId>): Blame | undefined {
  const { holders, waiters } = partiesOf(exam, cause, behind);
  const { reason } = cause;
  if (reason === 'timed-out') return { reason, holders, waiters, confirmed: false };
  if (!waiters.some((id) => exam.isOverdue(id))) return undefined;
  // A program may drop a backlog, or leave a consumer idle as it ends.
  const mustMatter = reason === 'discarded' || (reason === 'left-alone' && exam.snapshot.drained);
  const waitedFor = mustMatter ? isWaitedFor(exam, behind) : 'surely';
  if (!waitedFor) return undefined;

  const isHopeless = (id: NodeId): boolean => exam.hopeless.has(id);
  const hasCause = reason !== 'unknown' && reason !== 'discarded';
  const isCauseProved =
    reason === 'cycle' ? exam.graph.hasCycle(cause.nodes.filter(isHopeless)) : holders.some(isHopeless);
  const isProved =
    reason !== 'bystander' &&
    waitedFor === 'surely' &&
    canBeConfirmed(exam, cause.nodes) &&
    (exam.snapshot.drained || (reason !== 'unknown' && isCauseProved && waiters.some(isHopeless)));
  const start = holders.find(isHopeless) ?? holders[0];
  const within = (id: NodeId): NodeId[] => exam.stuckNeeds(id).filter((target) => behind.has(target));
  const cycle = hasCause && start !== undefined ? shortestCycle(start, within) : undefined;
  const delay = hasCause && (cycle || isProved) ? delayOf(exam, cause, behind) : undefined;
  return {
    reason,
    holders,
    waiters,
    cycle,
    confirmed: isProved && !delay,
    delay: delay && { ...delay, isAll: isProved },
  };
}

function partiesOf(exam: Examination, cause: Cause, behind: Set<NodeId>): Pick<Blame, 'holders' | 'waiters'> {
  const { graph } = exam;
  if (cause.reason === 'idle') return { holders: [], waiters: cause.nodes };
  if (cause.reason === 'timed-out')
    return { holders: graph.needs[graph.resourceOf(cause.nodes[0]!)!]!, waiters: cause.nodes };
  // A discarded wait also stands for the call that discarded it.
  if (cause.reason === 'discarded') return { holders: cause.nodes.slice(0, 1), waiters: cause.nodes };
  const holds = graph.ofType('hold', cause.nodes);
  const waits = graph.ofType('wait', behind);
  if (holds.length > 0) return { holders: holds, waiters: waits };

  // Bare promises have no holds. The one that several parties share plays the lock, and its awaiters the waiters.
  const located = cause.nodes.filter(graph.hasLine);
  const sharedOnes = located.filter((id) => graph.neededBy[id]!.length > 1);
  const holders = cause.reason !== 'cycle' ? cause.nodes : sharedOnes.length > 0 ? sharedOnes : cause.nodes.slice(0, 1);
  const isHolder = new Set(holders);
  const awaiters = cause.reason === 'cycle' ? located : nearestLocated(exam, holders);
  const others = awaiters.filter((id) => !isHolder.has(id));
  return { holders, waiters: [...(others.length > 0 || cause.reason !== 'cycle' ? others : holders), ...waits] };
}

/** The nearest dependents of `ids` that have a line to show. */
function nearestLocated(exam: Examination, ids: NodeId[]): NodeId[] {
  const { hasLine } = exam.graph;
  const direct = ids.flatMap(exam.stuckDependents);
  const located = [...reach(direct, (id) => (hasLine(id) ? [] : exam.stuckDependents(id)))].filter(hasLine);
  return located.length > 0 ? located : direct;
}
