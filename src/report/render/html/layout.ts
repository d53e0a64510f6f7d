import { Graph, graphlib, layout } from '@dagrejs/dagre';
import type { ReportEdge, ReportGraph, ReportNode } from '../../report.js';
import { edgeVerb } from '../phrases.js';
import { nodeLines } from '../picture.js';

export interface Point {
  x: number;
  y: number;
}

/** `x` and `y` are its centre. */
export interface Box extends Point {
  node: ReportNode;
  lines: string[];
  width: number;
  height: number;
}

export interface Arrow {
  edge: ReportEdge;
  points: Point[];
  label: Point;
}

export interface Layout {
  width: number;
  height: number;
  boxes: Box[];
  arrows: Arrow[];
}

export const FONT_SIZE = { title: 13, detail: 11 };
export const LINE_HEIGHT = 17;
/** The picture uses a fixed-width font, so text can be measured without a browser. */
const CHARACTER_WIDTH = 0.62;
const WIDE_CHARACTER = /[\u1100-\u115f\u2e80-\ud7a3\uf900-\ufaff\uff00-\uff60\u{1f000}-\u{3ffff}]/gu;
const PADDING = { x: 12, y: 6 };
const TOO_WIDE = 1400;

/** Each connected part by itself, so that they can be shown one below another. Those with a cause come first. */
export function layOutParts({ nodes, edges }: ReportGraph, cwd: string): Layout[] {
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
