import type { Finding } from '../../analysis/finding.js';
import type { Report } from '../report.js';
import type { Item, Place } from './items.js';
import { footnote, outline, type Limits } from './outline.js';
import {
  blindSpots,
  byUrgency,
  inFunction,
  location,
  origin,
  printable,
  status,
  tally,
  workingDirectory,
  type RenderOptions,
} from './phrases.js';
import { painter, wrap, type Paint } from './terminal.js';
import { renderTree } from './tree.js';

const ONE_SCREEN: Limits = { parties: 4, sites: 8, steps: 10 };
const FRAMES = { key: 4, other: 3 };
const CALLER = 'from';
const MARGIN = '  ';
const TITLE_WIDTH = 10;
const COLUMNS = { least: 40, most: 120 };

interface Page {
  paint: Paint;
  cwd: string;
  width: number;
  captionWidth: number;
}

/** One finding on one screen, with no final newline. It quotes no source text, since a line can hold a secret. */
export function renderFinding(finding: Finding, options: RenderOptions = {}): string {
  const paint = painter(options.color);
  const columns = options.columns ? Math.min(Math.max(options.columns, COLUMNS.least), COLUMNS.most) : Infinity;
  const tone = finding.resolvedAt ? 'green' : finding.confidence === 'confirmed' ? 'red' : 'yellow';
  const verdict = `${printable(finding.kind)} (${status(finding)}):`;
  const heading = wrap(`${verdict} ${printable(finding.summary)}`, columns).map((line, index) =>
    index === 0
      ? paint(line.slice(0, verdict.length), 'bold', tone) + paint(line.slice(verdict.length), 'bold')
      : paint(line, 'bold'),
  );
  const sections = outline(finding, ONE_SCREEN);
  const captions = sections.flatMap(({ items }) => items.flatMap(({ places }) => places.map(({ caption }) => caption)));
  const page: Page = {
    paint,
    cwd: workingDirectory(options),
    width: columns - MARGIN.length - TITLE_WIDTH,
    captionWidth: Math.max(CALLER.length, ...captions.map(({ length }) => length)),
  };
  const body = sections.flatMap(({ title, items }) =>
    items
      .flatMap((item) => itemLines(item, page))
      .map((line, index) => MARGIN + (index === 0 ? titleCell(title, paint) : ' '.repeat(TITLE_WIDTH)) + line),
  );
  return [...heading, '', ...body, '', MARGIN + paint(footnote(finding), 'dim')].join('\n');
}

/** A whole report, with no final newline. */
export function renderText(report: Report, options: RenderOptions = {}): string {
  const paint = painter(options.color);
  return [
    `${paint(tally(report), 'bold')} ${origin(report)}`,
    ...byUrgency(report.findings).map((finding) => renderFinding(finding, options)),
    blindSpots(report).join('\n'),
    options.graph ? renderTree(report.graph, paint, workingDirectory(options)) : '',
  ]
    .filter(Boolean)
    .join('\n\n');
}

function titleCell(title: string, paint: Paint): string {
  return (
    (title === 'Fix' ? paint(title, 'bold', 'green') : paint(title, 'bold')) + ' '.repeat(TITLE_WIDTH - title.length)
  );
}

function itemLines({ text, aside, places }: Item, page: Page): string[] {
  const lines = wrap(text, page.width);
  const append = (tail: string, length: number, indent: string): void => {
    if (lastLength + 1 + length <= page.width) lines.push(`${lines.pop()} ${tail}`);
    else lines.push(indent + tail);
  };
  const lastLength = lines.at(-1)?.length ?? 0;
  if (aside) append(page.paint(`(${aside})`, 'dim'), aside.length + 2, '');
  for (const place of places) {
    const frame = place.stack[0];
    if (place.caption || !frame) lines.push(...placeLines(place, page));
    else {
      const where = location(frame, page.cwd);
      append(`${page.paint('at', 'dim')} ${page.paint(where, 'cyan')}`, where.length + 3, '   ');
    }
  }
  return lines;
}

function placeLines({ caption, stack, key }: Place, { paint, cwd, captionWidth }: Page): string[] {
  const shown = stack.slice(0, key ? FRAMES.key : FRAMES.other);
  return shown.map((frame, index) => {
    const where = location(frame, cwd);
    const lead = paint((index === 0 ? caption : CALLER).padStart(captionWidth), 'dim');
    const more =
      index === shown.length - 1 && stack.length > shown.length ? ` (+${stack.length - shown.length} more)` : '';
    const link = key && index === 0 ? paint(where, 'bold', 'cyan') : paint(where, 'cyan');
    return `${MARGIN}${lead} ${link}${paint(inFunction(frame) + more, 'dim')}`;
  });
}
