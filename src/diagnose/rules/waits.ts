import type { GraphNode, ResourceNode, Snapshot } from '../../snapshot/graph.js';
import { escapeOf } from '../ways-out.js';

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
