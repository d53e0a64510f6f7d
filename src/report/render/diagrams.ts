/** The picture as the source of a diagram, for Graphviz and for Mermaid. */
import type { Report } from '../report.js';
import { edgeVerb, origin, type RenderOptions, tally, workingDirectory } from './phrases.js';
import { foldedGraph, nodeLines, pictureOf, toneOf, TONES } from './picture.js';

/** Mermaid refuses more than 500 edges or 50,000 characters unless it is configured otherwise. */
const MAX_NODES = 100;
const MAX_LENGTH = 50_000;

/** The whole folded graph, for Graphviz. */
export function renderDot(report: Report, options: RenderOptions): string {
  const cwd = workingDirectory(options);
  const { nodes, edges } = foldedGraph(report);
  return [
    'digraph futurelock {',
    `  graph [label=${dotLabel(`${tally(report)} ${origin(report)}`)}, labelloc=t, fontname=Helvetica, fontsize=12];`,
    '  node [shape=box, fontname=Helvetica, fontsize=11, margin="0.15,0.08"];',
    '  edge [fontname=Helvetica, fontsize=10];',
    ...nodes.map((node) => {
      const { fill, stroke } = TONES[toneOf(node)];
      const style = node.type === 'resource' ? 'filled,bold' : 'filled,rounded';
      return `  n${node.id} [label=${dotLabel(...nodeLines(node, cwd))}, style="${style}", fillcolor="${fill}", color="${stroke}"];`;
    }),
    ...edges.map((edge) => {
      const style = edge.cycle ? `, color="${TONES.blamed.stroke}", penwidth=2.5` : '';
      return `  n${edge.from} -> n${edge.to} [label=${dotLabel(` ${edgeVerb(edge)}`)}${style}];`;
    }),
    '}',
  ].join('\n');
}

/** Graphviz expands both backslash sequences and HTML entities in a quoted label. */
function dotLabel(...lines: string[]): string {
  return `"${lines.map((line) => line.replace(/["\\]/g, '\\$&').replaceAll('&', '&amp;')).join('\\n')}"`;
}

export function renderMermaid(report: Report, options: RenderOptions): string {
  const cwd = workingDirectory(options);
  for (let maxNodes = MAX_NODES; ; maxNodes = Math.floor(maxNodes / 2)) {
    const chart = flowchart(report, maxNodes, cwd);
    if (chart.length < MAX_LENGTH) return chart;
  }
}

function flowchart(report: Report, maxNodes: number, cwd: string): string {
  const { nodes, edges, omitted } = pictureOf(report, maxNodes);
  const remark = omitted ?? (nodes.length === 0 ? tally(report) : undefined);
  const cycle = edges.flatMap((edge, index) => (edge.cycle ? [index] : []));
  return [
    'flowchart TD',
    ...nodes.map((node) => {
      const text = mermaidLabel(...nodeLines(node, cwd));
      return `  n${node.id}${node.type === 'resource' ? `[[${text}]]` : `(${text})`}:::${toneOf(node)}`;
    }),
    ...(remark ? [`  remark[${mermaidLabel(remark)}]`] : []),
    ...edges.map(
      (edge) => `  n${edge.from} ${edge.cycle ? '==>' : '-->'}|${mermaidLabel(edgeVerb(edge))}| n${edge.to}`,
    ),
    ...Object.entries(TONES).map(
      ([tone, { fill, stroke }]) => `  classDef ${tone} fill:${fill},stroke:${stroke},color:#111`,
    ),
    ...(cycle.length > 0 ? [`  linkStyle ${cycle.join(',')} stroke:${TONES.blamed.stroke}`] : []),
  ].join('\n');
}

/** Mermaid reads HTML, Markdown, formulas, icons and directives in a label, so only what is known to be inert stays. */
function mermaidLabel(...lines: string[]): string {
  const inert = (line: string): string =>
    line.replace(/[^a-z\d ,./×·…:-]|:(?!(\d+:)?\d+( |$))/giu, (character) => `#${character.codePointAt(0)};`);
  return `"${lines.map(inert).join('<br>') || ' '}"`;
}
