import { duration } from '../../core/quantities.js';
import type { ReportEdge, ReportGraph, ReportNode } from '../report.js';
import { edgesBy, fold, withoutRelays } from './fold.js';
import { edgeVerb, inFunction, location, nodeTitle } from './phrases.js';
import type { Paint } from './sections.js';

/** A longer chain continues as a tree of its own, so that lines stay short. */
const MAX_DEPTH = 10;

/** The graph as indented text: under each node, what it needs. A node met again is referred to by its number. */
export function renderTree(whole: ReportGraph, paint: Paint, cwd: string): string {
  const { nodes, edges } = fold(withoutRelays(whole));
  if (nodes.length === 0) return `${paint('Graph', 'bold')}: no waits were recorded.`;
  const byId = new Map(nodes.map((node) => [node.id, node]));
  const outgoing = edgesBy('from', edges);
  const incoming = edgesBy('to', edges);
  const shown = new Set<number>();
  const continued: ReportNode[] = [];
  const lines = [`${paint('Graph', 'bold')}: under each line, what it needs.`];

  const numbered = (node: ReportNode): string => `${nodeTitle(node)} ${paint(`#${node.id}`, 'dim')}`;
  const describe = (node: ReportNode, edgesHere: number): string =>
    [
      (incoming.get(node.id)?.length ?? 0) > edgesHere ? numbered(node) : nodeTitle(node),
      node.stack?.[0] && paint(location(node.stack[0], cwd), 'cyan') + paint(inFunction(node.stack[0]), 'dim'),
      node.durationMs && paint(duration(node.durationMs), 'dim'),
      node.blamed ? paint('[cause]', 'bold', 'red') : node.stuck && paint('[stuck]', 'yellow'),
    ]
      .filter(Boolean)
      .join('  ');

  const branch = (edge: ReportEdge, indent: string, last: boolean, depth: number): void => {
    const node = byId.get(edge.to);
    if (!node) return;
    const verb = edge.cycle ? paint(edgeVerb(edge), 'red') : paint(edgeVerb(edge), 'dim');
    const lead = `${indent}${last ? '└' : '├'} ${verb}`;
    if (shown.has(node.id)) {
      lines.push(`${lead} ${numbered(node)}, above${edge.cycle ? `  ${paint('[cycle]', 'red')}` : ''}`);
    } else if (depth > MAX_DEPTH) {
      lines.push(`${lead} ${numbered(node)}, below`);
      continued.push(node);
    } else {
      lines.push(`${lead} ${describe(node, 1)}`);
      expand(node, indent + (last ? '  ' : '│ '), depth + 1);
    }
  };

  const expand = ({ id }: ReportNode, indent: string, depth: number): void => {
    shown.add(id);
    outgoing.get(id)?.forEach((edge, index, all) => branch(edge, indent, index === all.length - 1, depth));
  };

  // What nothing needs is a root. A cycle with no such way in starts at its resource.
  const rank = (node: ReportNode): number =>
    incoming.has(node.id) ? (node.type === 'resource' ? 2 : 3) : node.stuck ? 0 : 1;
  for (const root of nodes.toSorted((a, b) => rank(a) - rank(b))) {
    for (let node: ReportNode | undefined = root; node; node = continued.pop()) {
      if (shown.has(node.id)) continue;
      lines.push('', `  ${describe(node, 0)}`);
      expand(node, '  ', 1);
    }
  }
  return lines.join('\n');
}
