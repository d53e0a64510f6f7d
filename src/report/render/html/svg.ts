import { edgeVerb } from '../phrases.js';
import { toneOf } from '../picture.js';
import { LINE_HEIGHT, type Arrow, type Box, type Layout, type Point } from './layout.js';
import { markup, type Markup } from './markup.js';

/** The picture shrinks this far to fit its pane, and scrolls from there on. */
const LEAST_SCALE = 0.8;

export function drawGraph(parts: Layout[]): Markup {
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
