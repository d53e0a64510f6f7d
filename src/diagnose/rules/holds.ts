/** Who could end each hold and each wait, and what is wrong if nobody could. */
import type { HolderState } from '../../snapshot/executor/facts.js';
import type { Fault, GraphNode, HoldNode, NodeId, ResourceNode, Snapshot } from '../../snapshot/graph.js';
import type { ClaimFacts } from '../../snapshot/record/facts.js';
import { escapeOf, possibly } from '../ways-out.js';
import { isAtRest, locateGuard, type Whereabouts } from './guards.js';

const UNREAD = { body: 'unread-body', cursor: 'open-cursor' } as const;

export function judgeHolds(snapshot: Snapshot): Snapshot {
  const spared = sparedHolds(snapshot.nodes);
  const withSpared = new Set([...spared].map(({ resource }) => resource));
  const judged = (node: GraphNode, id: NodeId): GraphNode => {
    if (withSpared.has(id)) return { ...node, escapes: [...(node.escapes ?? []), escapeOf('dedicated')] };
    if (node.type !== 'hold' || !node.claim) return node;
    return spared.has(node) ? { ...node, permits: 0, escapes: [escapeOf('past')] } : judgeHold(node, node.claim);
  };
  return { ...snapshot, nodes: snapshot.nodes.map(judged) };
}

function judgeHold(hold: HoldNode, claim: ClaimFacts): HoldNode {
  // An earlier rule, such as that of streams, may have found its holder.
  const isDecided = hold.by.length > 0 || hold.fault !== undefined;
  const { escapes, ...holder }: Whereabouts = isDecided ? { by: hold.by, escapes: [] } : holderOf(claim);
  if (claim.canEnd) escapes.push(escapeOf('can-end'));
  if (claim.doubt) escapes.push(escapeOf('doubt', { why: claim.doubt }));
  return { ...hold, ...holder, escapes: [...(hold.escapes ?? []), ...escapes] };
}

function holderOf(claim: ClaimFacts): Whereabouts {
  const { busy, waitsFor = [], job, guard, unread, unfinished } = claim;
  const fault = unread && UNREAD[unread];
  // Anyone who has a stream that is piped can resume or destroy it.
  if (fault && (claim.isShared || !guard))
    return { by: guard ? locateGuard(guard).by : [], fault, escapes: [escapeOf('late-reader')] };
  if (busy !== undefined) return { by: [], escapes: [escapeOf('work-in-flight', { why: busy })] };
  if (waitsFor.length > 0) return { by: waitsFor, fault, escapes: [] };
  if (job !== undefined) return { by: [job], escapes: [] };
  if (claim.isLost) return { by: [], fault: fault ?? 'not-released', escapes: [escapeOf('guard-stored')] };
  if (!guard) return unobservedHolder(claim);

  const found = locateGuard(guard, claim);
  if (fault) found.escapes.push(possibly(escapeOf('late-reader')));
  const instead = fault ?? (found.fault === 'not-released' && unfinished ? UNREAD[unfinished] : undefined);
  return instead ? { ...found, fault: instead, parkedAt: undefined } : found;
}

/** With no await graph, the holder is presumed to wait for a request that it made, or that was made in its function. */
function unobservedHolder({ inner = [], waitsInFunction = [] }: ClaimFacts): Whereabouts {
  if (inner.length > 0) return { by: inner.map(({ node }) => node), escapes: [escapeOf('holder-unobserved')] };
  return {
    by: waitsInFunction,
    escapes: [escapeOf(waitsInFunction.length > 0 ? 'same-function' : 'holder-unobserved')],
  };
}

/** A hold that looks kept on purpose is blamed only if no other hold of its resource can be. */
function sparedHolds(nodes: GraphNode[]): Set<HoldNode> {
  const holds = nodes.filter((node) => node.type === 'hold');
  const isDedicated = ({ claim }: HoldNode): boolean =>
    Boolean(claim?.isDedicated && claim.guard && isAtRest(claim.guard));
  const withOthers = new Set(holds.filter((hold) => !isDedicated(hold)).map(({ resource }) => resource));
  return new Set(holds.filter((hold) => withOthers.has(hold.resource) && isDedicated(hold)));
}

const NEVER = Number.MAX_SAFE_INTEGER;

export function judgeWaits(snapshot: Snapshot): Snapshot {
  const { nodes } = snapshot;
  const timedOut = new Set(nodes.flatMap((node) => (node.type === 'wait' && node.timedOutAt ? node.resource : [])));
  const judged = (node: GraphNode): GraphNode => {
    // The holds of that moment are there only to be named.
    if (node.type === 'hold' && timedOut.has(node.resource)) return { ...node, escapes: [escapeOf('past')] };
    if (node.type !== 'wait') return node;
    if (node.timedOutAt) return { ...node, wants: NEVER, fault: 'timed-out' };
    if (node.discardedAt) return { ...node, wants: NEVER, fault: 'discarded' };
    // Well-run services give their pools a timeout, and still want to know why it fires.
    const isPools = (nodes[node.resource] as ResourceNode).kind === 'pool';
    return node.canEnd ? { ...node, escapes: [escapeOf(isPools ? 'pool-timeout' : 'can-end')] } : node;
  };
  return { ...snapshot, nodes: nodes.map(judged) };
}

const FAULTS: Record<HolderState, Fault> = {
  undriven: 'unpolled',
  'undriven-elsewhere': 'bystander',
  finished: 'not-released',
  'finished-unread': 'unread-result',
  dropped: 'abandoned',
};

/** A future that has a guard, and that nothing is running, is to blame if the guard turns out to be stuck. */
export function blameIdleFutures(snapshot: Snapshot): Snapshot {
  const nodes = snapshot.nodes.map((node) => (node.holderState ? { ...node, fault: FAULTS[node.holderState] } : node));
  return { ...snapshot, nodes };
}
