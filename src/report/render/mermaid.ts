import type { Report } from '../report.js';
import { edgeVerb, tally, workingDirectory, type RenderOptions } from './phrases.js';
import { nodeLines, pictureOf, toneOf, TONES } from './picture.js';

/** Mermaid refuses more than 500 edges or 50,000 characters unless it is configured otherwise. */
const MAX_NODES = 100;
const MAX_LENGTH = 50_000;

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
      const text = label(...nodeLines(node, cwd));
      return `  n${node.id}${node.type === 'resource' ? `[[${text}]]` : `(${text})`}:::${toneOf(node)}`;
    }),
    ...(remark ? [`  remark[${label(remark)}]`] : []),
    ...edges.map((edge) => `  n${edge.from} ${edge.cycle ? '==>' : '-->'}|${label(edgeVerb(edge))}| n${edge.to}`),
    ...Object.entries(TONES).map(
      ([tone, { fill, stroke }]) => `  classDef ${tone} fill:${fill},stroke:${stroke},color:#111`,
    ),
    ...(cycle.length > 0 ? [`  linkStyle ${cycle.join(',')} stroke:${TONES.blamed.stroke}`] : []),
  ].join('\n');
}

/** Mermaid reads HTML, Markdown, formulas, icons and directives in a label, so only what is known to be inert stays. */
function label(...lines: string[]): string {
  const inert = (line: string): string =>
    line.replace(/[^a-z\d ,./×·…:-]|:(?!(\d+:)?\d+( |$))/giu, (character) => `#${character.codePointAt(0)};`);
  return `"${lines.map(inert).join('<br>') || ' '}"`;
}
