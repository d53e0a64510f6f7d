/** Makes a graph small enough to read. Everything here is linear and uses no recursion. */
import { indexBy } from '../../diagnose/groups.js';
import type { ReportEdge, ReportGraph, ReportNode } from '../report.js';
import { isNamed, stackKey } from './phrases.js';

/** Above this many nodes, those that differ only in a quoted name are folded too. */
const CROWD = 40;
/** How many different lines `foldTails` leaves among nodes that are otherwise the same. */
const SIBLING_LINES = 4;

export function edgesBy(end: 'from' | 'to', edges: readonly ReportEdge[]): Map<number, ReportEdge[]> {
  return indexBy(edges, (edge) => edge[end]);
}

/** Folds nodes that look the same and need the same things into one, with a count. */
export function fold(graph: ReportGraph): ReportGraph {
  const exact = foldBy(graph, (label) => label);
  return exact.nodes.length > CROWD ? foldBy(exact, withoutName) : exact;
}

/** In a folded graph that is still a crowd, folds all but the largest siblings together, whatever their lines. */
export function foldTails(graph: ReportGraph): ReportGraph {
  if (graph.nodes.length <= CROWD) return graph;
  const nodes = graph.nodes.toSorted((a, b) => (b.count ?? 1) - (a.count ?? 1));
  return foldBy({ ...graph, nodes }, withoutName, SIBLING_LINES);
}

function withoutName(label: string): string {
  const [open, close] = [label.indexOf('"'), label.lastIndexOf('"')];
  return open < close ? `${label.slice(0, open)}"…"${label.slice(close + 1)}` : label;
}

function foldBy(
  { nodes, edges }: ReportGraph,
  commonLabel: (label: string) => string,
  maxLines = Infinity,
): ReportGraph {
  const outgoing = edgesBy('from', edges);
  const foldedId = new Map<number, number>();
  const groups = new Map<string | number, ReportNode>();
  const linesSeen = new Map<string, number>();
  const target = (id: number): number => foldedId.get(id) ?? id;
  for (const node of needsFirst(nodes, outgoing)) {
    const needs = new Set(outgoing.get(node.id)?.map(({ type, to }) => `${type} ${target(to)}`));
    const label = commonLabel(node.label);
    const kin = [node.type, label, !node.stuck, !node.blamed, [...needs].sort()].join('\0');
    // Two resources are never the same thing, however alike they look.
    const own = node.type === 'resource' ? node.id : `${kin}\0${stackKey(node.stack)}`;
    const lines = linesSeen.get(kin) ?? 0;
    const keepsLine = lines < maxLines || groups.has(own) || outgoing.get(node.id)?.some(({ cycle }) => cycle);
    const key = keepsLine || node.type === 'resource' ? own : kin;
    const group = groups.get(key);
    foldedId.set(node.id, group?.id ?? node.id);
    if (!group) {
      groups.set(key, { ...node });
      linesSeen.set(kin, lines + 1);
    } else {
      group.count = (group.count ?? 1) + (node.count ?? 1);
      if (key === kin) Object.assign(group, { label: `${label} at other lines`, stack: undefined });
      else if (group.label !== node.label) group.label = label;
      if (node.durationMs !== undefined) group.durationMs = Math.max(group.durationMs ?? 0, node.durationMs);
    }
  }
  const merged = new Map<string, ReportEdge>();
  for (const edge of edges) {
    const [from, to] = [target(edge.from), target(edge.to)];
    const key = `${from} ${to} ${edge.type}`;
    if (!merged.has(key) || edge.cycle) merged.set(key, { ...edge, from, to });
  }
  return { nodes: [...groups.values()].sort((a, b) => a.id - b.id), edges: [...merged.values()] };
}

/** Each node after those that it needs. Cycles are cut at resources, so their parallel branches still fold. */
function* needsFirst(nodes: readonly ReportNode[], outgoing: Map<number, ReportEdge[]>): Generator<ReportNode> {
  const unvisited = new Map(nodes.map((node) => [node.id, node]));
  const path: { node: ReportNode; next: number }[] = [];
  const enter = (id: number): void => {
    const node = unvisited.get(id);
    if (node) path.push({ node, next: 0 });
    unvisited.delete(id);
  };
  for (const { id } of nodes) {
    enter(id);
    for (let step; (step = path.at(-1));) {
      const edge = step.node.type === 'resource' ? undefined : outgoing.get(step.node.id)?.[step.next++];
      if (edge) enter(edge.to);
      else {
        path.pop();
        yield step.node;
      }
    }
  }
}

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
