import type { Report } from '../report.js';
import { edgeVerb, origin, tally, workingDirectory, type RenderOptions } from './phrases.js';
import { foldedGraph, nodeLines, toneOf, TONES } from './picture.js';

/** The whole folded graph, for Graphviz. */
export function renderDot(report: Report, options: RenderOptions): string {
  const cwd = workingDirectory(options);
  const { nodes, edges } = foldedGraph(report);
  return [
    'digraph futurelock {',
    `  graph [label=${label(`${tally(report)} ${origin(report)}`)}, labelloc=t, fontname=Helvetica, fontsize=12];`,
    '  node [shape=box, fontname=Helvetica, fontsize=11, margin="0.15,0.08"];',
    '  edge [fontname=Helvetica, fontsize=10];',
    ...nodes.map((node) => {
      const { fill, stroke } = TONES[toneOf(node)];
      const style = node.type === 'resource' ? 'filled,bold' : 'filled,rounded';
      return `  n${node.id} [label=${label(...nodeLines(node, cwd))}, style="${style}", fillcolor="${fill}", color="${stroke}"];`;
    }),
    ...edges.map((edge) => {
      const style = edge.cycle ? `, color="${TONES.blamed.stroke}", penwidth=2.5` : '';
      return `  n${edge.from} -> n${edge.to} [label=${label(` ${edgeVerb(edge)}`)}${style}];`;
    }),
    '}',
  ].join('\n');
}

/** Graphviz expands both backslash sequences and HTML entities in a quoted label. */
function label(...lines: string[]): string {
  return `"${lines.map((line) => line.replace(/["\\]/g, '\\$&').replaceAll('&', '&amp;')).join('\\n')}"`;
}
