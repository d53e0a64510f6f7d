import type { ReportEdge, ReportGraph } from '../report.js';
import { edgesBy } from './fold.js';
import { isNamed } from './phrases.js';

/** Joins the edges around each relay: an actor with no line and no name, that only passes one wait along. */
export function withoutRelays({ nodes, edges }: ReportGraph): ReportGraph {
  const outgoing = edgesBy('from', edges);
  const incoming = edgesBy('to', edges);
  const relays = new Map<number, number>();
  for (const node of nodes) {
    const [edge, another] = outgoing.get(node.id) ?? [];
    const saysNothing = node.type === 'actor' && !node.stack?.length && !node.blamed && !isNamed(node);
    const isOnlyAwaited = incoming.get(node.id)?.every(({ type }) => type === 'awaits');
    if (saysNothing && isOnlyAwaited && edge && !another) relays.set(node.id, edge.to);
  }
  const endOf = (start: number): number => {
    const path = new Set<number>();
    let id = start;
    for (let next; (next = relays.get(id)) !== undefined && !path.has(id); id = next) path.add(id);
    for (const passed of path) relays.set(passed, id);
    // A ring of nothing but relays keeps one of them.
    relays.delete(id);
    return id;
  };
  const joined = edges.map((edge): ReportEdge => ({ ...edge, to: endOf(edge.to) }));
  return { nodes: nodes.filter(({ id }) => !relays.has(id)), edges: joined.filter(({ from }) => !relays.has(from)) };
}
