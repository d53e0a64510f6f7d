/** Lays out the picture, and draws it as SVG. */
import { Graph, graphlib, layout } from '@dagrejs/dagre';
import type { ReportEdge, ReportGraph, ReportNode } from '../../report.js';
import { edgeVerb } from '../phrases.js';
import { nodeLines, toneOf } from '../picture.js';
import { markup, type Markup } from './markup.js';

interface Point {
  x: number;
  y: number;
}

/** `x` and `y` are its centre. */
interface Box extends Point {
  node: ReportNode;
  lines: string[];
  width: number;
  height: number;
}

interface Arrow {
  edge: ReportEdge;
  points: Point[];
  label: Point;
}

interface Layout {
  width: number;
  height: number;
  boxes: Box[];
  arrows: Arrow[];
}

export const FONT_SIZE = { title: 13, detail: 11 };
const LINE_HEIGHT = 17;
/** The picture uses a fixed-width font, so text can be measured without a browser. */
const CHARACTER_WIDTH = 0.62;
const WIDE_CHARACTER = /[\u1100-\u115f\u2e80-\ud7a3\uf900-\ufaff\uff00-\uff60\u{1f000}-\u{3ffff}]/gu;
const PADDING = { x: 12, y: 6 };
const TOO_WIDE = 1400;
/** The picture shrinks this far to fit its pane, and scrolls from there on. */
const LEAST_SCALE = 0.8;

/** Each connected part by itself, so that they can be shown one below another. Those with a cause come first. */
function layOutParts({ nodes, edges }: ReportGraph, cwd: string): Layout[] {
  const whole = new Graph();
  for (const { id } of nodes) whole.setNode(String(id));
  for (const { from, to } of edges) whole.setEdge(String(from), String(to));
  const components: string[][] = graphlib.alg.components(whole);
  const rank = (part: ReportGraph): number => Number(!part.nodes.some(({ blamed }) => blamed));
  return components
    .map((names) => new Set(names.map(Number)))
    .map((ids) => ({ nodes: nodes.filter(({ id }) => ids.has(id)), edges: edges.filter(({ from }) => ids.has(from)) }))
    .sort((a, b) => rank(a) - rank(b))
    .map((part) => layOut(part, cwd));
}

/** Top to bottom, unless a crowd of siblings reads better as a column. */
function layOut(graph: ReportGraph, cwd: string): Layout {
  const down = layOutTowards('TB', graph, cwd);
  if (down.width <= TOO_WIDE) return down;
  const across = layOutTowards('LR', graph, cwd);
  return across.width < down.width ? across : down;
}

function layOutTowards(rankdir: 'TB' | 'LR', { nodes, edges }: ReportGraph, cwd: string): Layout {
  const graph = new Graph({ multigraph: true });
  graph.setGraph({ rankdir, nodesep: 20, ranksep: 26, edgesep: 16, marginx: 20, marginy: 20 });
  const boxes = nodes.map((node): Box => {
    const lines = nodeLines(node, cwd);
    const widths = lines.map((line, index) => textWidth(line, index === 0 ? FONT_SIZE.title : FONT_SIZE.detail));
    const [width, height] = [Math.max(...widths) + 2 * PADDING.x, lines.length * LINE_HEIGHT + 2 * PADDING.y];
    graph.setNode(`n${node.id}`, { width, height });
    return { node, lines, width, height, x: 0, y: 0 };
  });
  const routes = edges.map((edge, index) => {
    const route = { width: textWidth(edgeVerb(edge), FONT_SIZE.detail), height: 14, labelpos: 'c' };
    graph.setEdge(`n${edge.from}`, `n${edge.to}`, route, `e${index}`);
    return { edge, route: route as Partial<Point> & { points?: Point[] } };
  });
  // It writes its results into the objects that it was given.
  layout(graph);
  const size: { width?: number; height?: number } = graph.graph();
  return {
    width: Math.ceil(size.width ?? 0),
    height: Math.ceil(size.height ?? 0),
    boxes: boxes.map((box) => ({ ...box, ...rounded(graph.node(`n${box.node.id}`)) })),
    arrows: routes.map(({ edge, route }) => ({
      edge,
      points: route.points?.map(rounded) ?? [],
      label: rounded(route),
    })),
  };
}

function textWidth(text: string, fontSize: number): number {
  return Math.ceil(text.replace(WIDE_CHARACTER, '  ').length * fontSize * CHARACTER_WIDTH);
}

function rounded({ x = 0, y = 0 }: Partial<Point>): Point {
  return { x: Math.round(x), y: Math.round(y) };
}

export function drawGraph(graph: ReportGraph, cwd: string): Markup {
  const parts = layOutParts(graph, cwd);
  const width = Math.max(...parts.map((part) => part.width));
  // Focus scrolls the cause into view.
  const cause = parts[0]?.boxes.find(({ node }) => node.blamed);
  let height = 0;
  const groups = parts.map((part) => {
    const top = height;
    height += part.height;
    return markup`<g transform="translate(${(width - part.width) / 2} ${top})">
${part.arrows.map(drawArrow)}${part.boxes.map((box) => drawBox(box, box === cause))}</g>`;
  });
  return markup`<svg viewBox="0 0 ${width} ${height}" style="max-width:${width}px;min-width:${Math.round(width * LEAST_SCALE)}px" role="group" aria-label="Who waits for whom">
<defs>${arrowhead('head')}${arrowhead('cycle-head')}</defs>
${groups}</svg>`;
}

function arrowhead(id: string): Markup {
  return markup`<marker id="${id}" viewBox="0 0 10 10" refX="9" refY="5" markerWidth="9" markerHeight="9" markerUnits="userSpaceOnUse" orient="auto"><path d="M0 0L10 5L0 10z"/></marker>`;
}

function drawArrow({ edge, points, label }: Arrow): Markup {
  return markup`<g class="edge${edge.cycle && ' cycle'}"><path d="${curve(points)}"/><text x="${label.x}" y="${label.y}">${edgeVerb(edge)}</text></g>
`;
}

function drawBox({ node, lines, x, y, width, height }: Box, focused: boolean): Markup {
  const rectangle = (offset: number): Markup =>
    markup`<rect x="${x - width / 2 + offset}" y="${y - height / 2 + offset}" width="${width}" height="${height}" rx="${node.type === 'resource' ? 0 : 8}"/>`;
  const top = y - ((lines.length - 1) * LINE_HEIGHT) / 2;
  const texts = lines.map(
    (line, index) =>
      markup`<text class="${index === 0 ? 'title' : 'detail'}" x="${x}" y="${top + index * LINE_HEIGHT}">${line}</text>`,
  );
  const pile = (node.count ?? 1) > 1 && rectangle(4);
  return markup`<a class="node ${toneOf(node)}${node.type === 'resource' && ' resource'}" href="#node-${node.id}"${focused && ' autofocus'}>${pile}${rectangle(0)}${texts}</a>
`;
}

/** Straight at both ends, and rounded at each point between them. */
function curve(points: Point[]): string {
  return points
    .map(({ x, y }, index) => {
      const [previous, next] = [points[index - 1], points[index + 1]];
      if (!previous) return `M${x} ${y}`;
      if (!next) return `L${x} ${y}`;
      return `L${(previous.x + x) / 2} ${(previous.y + y) / 2}Q${x} ${y} ${(x + next.x) / 2} ${(y + next.y) / 2}`;
    })
    .join('');
}
