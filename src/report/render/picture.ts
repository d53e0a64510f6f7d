/** Chooses what DOT, Mermaid and the HTML page draw. */
import { counted, duration } from '../../core/quantities.js';
import type { Stack } from '../../core/stack.js';
import type { Finding, Party } from '../../diagnose/finding.js';
import { linesKey } from '../../diagnose/lines.js';
import type { Pending } from '../../diagnose/pending-entry.js';
import type { Report, ReportEdge, ReportGraph, ReportNode } from '../report.js';
import { edgesBy, fold, foldTails, withoutRelays } from './fold.js';
import { inFunction, isNamed, location, nodeTitle, quoted, resourceName } from './phrases.js';

export interface Picture extends ReportGraph {
  /** Says what was left out, if anything was. */
  omitted?: string;
}

export type Tone = 'blamed' | 'stuck' | 'live';

export const TONES: Record<Tone, { fill: string; stroke: string }> = {
  blamed: { fill: '#fde3e0', stroke: '#c4281c' },
  stuck: { fill: '#fff4d6', stroke: '#a87400' },
  live: { fill: '#f3f5f7', stroke: '#7b8794' },
};

const LINE_LENGTH = 48;

export function toneOf({ blamed, stuck }: ReportNode): Tone {
  return blamed ? 'blamed' : stuck ? 'stuck' : 'live';
}

/** A node's title, then its line and its age if it has either. */
export function nodeLines(node: ReportNode, cwd: string): string[] {
  const frame = node.stack?.[0];
  const label = frame && node.type !== 'resource' && !isNamed(node) ? node.label + inFunction(frame) : node.label;
  const title = nodeTitle({ ...node, label }, LINE_LENGTH);
  const where = frame ? [...location(frame, cwd)] : [];
  const tail = where.length > LINE_LENGTH ? `…${where.slice(1 - LINE_LENGTH).join('')}` : where.join('');
  const detail = [tail, node.durationMs && duration(node.durationMs)].filter(Boolean).join(' · ');
  return detail ? [title, detail] : [title];
}

export function foldedGraph({ graph, findings, pending = [] }: Report): ReportGraph {
  return fold(withPending(graph.nodes.length > 0 ? withoutRelays(graph) : sketch(findings), pending));
}

/** Adds each await that is not drawn yet, with what it waits for, and the requests and jobs that wait at it. */
function withPending(graph: ReportGraph, pending: readonly Pending[]): ReportGraph {
  const [nodes, edges] = [[...graph.nodes], [...graph.edges]];
  let lastId = nodes.reduce((last, { id }) => Math.max(last, id), -1);
  const add = (node: Omit<ReportNode, 'id' | 'type'>): number => (
    nodes.push({ ...node, type: 'actor', id: ++lastId }),
    lastId
  );
  const lineOf = (stack: Stack = []): string => linesKey(stack.slice(0, 1));
  const drawn = new Map(
    nodes.flatMap(({ id, type, stack }) => (stack?.length && type !== 'hold' ? [[lineOf(stack), id]] : [])),
  );
  const active = pending.filter(({ idle }) => !idle);
  for (const { type, label, stack, count, durationMs } of active) {
    if (type !== 'await' || drawn.has(lineOf(stack))) continue;
    const from = add({ label: 'await', stack, count, durationMs });
    drawn.set(lineOf(stack), from);
    edges.push({ from, to: add({ label, count }), type: 'awaits' });
  }
  for (const { type, label, stack, count, durationMs, related } of active) {
    if (type !== 'request' && type !== 'job') continue;
    const [from, to] = [add({ label, stack, count, durationMs }), related?.[0] && drawn.get(lineOf(related[0].stack))];
    if (to !== undefined) edges.push({ from, to, type: 'awaits' });
  }
  return { nodes, edges };
}

/** The folded graph, cut down to the `maxNodes` nearest to the causes, and twice as many edges. */
export function pictureOf(report: Report, maxNodes: number): Picture {
  const graph = foldTails(foldedGraph(report));
  const kept = nearest(graph, maxNodes);
  const nodes = graph.nodes.filter(({ id }) => kept.has(id));
  const edges = graph.edges
    .filter(({ from, to }) => kept.has(from) && kept.has(to))
    .sort((a, b) => Number(!a.cycle) - Number(!b.cycle))
    .slice(0, 2 * maxNodes);
  if (nodes.length === graph.nodes.length && edges.length === graph.edges.length) return graph;
  const rest = `${counted(graph.nodes.length - nodes.length, 'node')} and ${counted(graph.edges.length - edges.length, 'edge')}`;
  return { nodes, edges, omitted: `${rest} are not drawn. The DOT and JSON formats have them all.` };
}

/** Takes each cause with its surroundings before the next, so that a few whole hangs are drawn, not parts of all. */
function nearest({ nodes, edges }: ReportGraph, limit: number): Set<number> {
  const outgoing = edgesBy('from', edges);
  const incoming = edgesBy('to', edges);
  const rank = ({ id, blamed, stuck }: ReportNode): number =>
    blamed ? 0 : outgoing.get(id)?.some(({ cycle }) => cycle) ? 1 : stuck ? 2 : 3;
  const kept = new Set<number>();
  for (const seed of nodes.toSorted((a, b) => rank(a) - rank(b))) {
    // What a cause needs, which includes its cycle, comes before the crowd that needs it.
    const reached = new Set(kept.has(seed.id) ? [] : [seed.id]);
    for (const id of reached) for (const { to } of outgoing.get(id) ?? []) reached.add(to);
    for (const id of reached) {
      if (kept.size >= limit) return kept;
      kept.add(id);
      for (const { from } of incoming.get(id) ?? []) reached.add(from);
      for (const { to } of outgoing.get(id) ?? []) reached.add(to);
    }
  }
  return kept;
}

/** A log line has no graph, but its finding still says who waits behind whom. */
function sketch(findings: readonly Finding[]): ReportGraph {
  const nodes: ReportNode[] = [];
  const edges: ReportEdge[] = [];
  const add = (node: Omit<ReportNode, 'id'>): number => nodes.push({ ...node, id: nodes.length }) - 1;
  for (const { resource, holders, waiters, resolvedAt } of findings) {
    const stuck = !resolvedAt;
    const resources = new Map<string, number>();
    const resourceOf = (party: Party): number => {
      const label = party.resource ?? (resource ? resourceName(resource) : 'unnamed resource');
      const id = resources.get(label) ?? add({ type: 'resource', label, stuck });
      resources.set(label, id);
      return id;
    };
    const partyNode = (type: 'hold' | 'wait', role: string, { name, stack, count, durationMs }: Party): number => {
      const label = name ? `${role} ${quoted(name)}` : role;
      return add({ type, label, stack, count, durationMs, stuck, blamed: stuck && type === 'hold' });
    };
    for (const waiter of waiters) {
      edges.push({ from: partyNode('wait', 'waiter', waiter), to: resourceOf(waiter), type: 'waits-for' });
    }
    for (const holder of holders) {
      const to = partyNode('hold', 'holder', holder);
      if (resource ?? holder.resource) edges.push({ from: resourceOf(holder), to, type: 'held-by' });
    }
  }
  return { nodes, edges };
}
