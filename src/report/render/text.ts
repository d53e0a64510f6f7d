import type { Finding } from '../../diagnose/finding.js';
import { numeral } from '../../core/numeral.js';
import type { Report } from '../report.js';
import type { Item, Place, Section } from './items.js';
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
/** Stacks are cut shorter until a finding's body fits in this many lines. */
const BODY_LINES = 32;
const FRAMES = { most: 3, least: 1 };
const CLEARED_IN_FULL = 3;
const CALLER = 'from';
const MARGIN = '  ';
const TITLE_WIDTH = 10;
const COLUMNS = { least: 40, most: 120 };

interface Page {
  paint: Paint;
  cwd: string;
  width: number;
  captionWidth: number;
  /** How much of a stack to show. One that leads to the cause gets a frame more. */
  frames: number;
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
    frames: FRAMES.most,
  };
  let body: string[];
  do body = sections.flatMap((section) => sectionLines(section, page));
  while (body.length > BODY_LINES && --page.frames >= FRAMES.least);
  return [...heading, '', ...body, '', MARGIN + paint(footnote(finding), 'dim')].join('\n');
}

/** A whole report, with no final newline. */
export function renderText(report: Report, options: RenderOptions = {}): string {
  const paint = painter(options.color);
  const cwd = workingDirectory(options);
  const findings = byUrgency(report.findings);
  // A long history must not scroll what is wrong now off the screen.
  const inFull = findings.filter(({ resolvedAt }) => !resolvedAt).length || CLEARED_IN_FULL;
  return [
    `${paint(tally(report), 'bold')} ${origin(report)}`,
    ...findings.slice(0, inFull).map((finding) => renderFinding(finding, options)),
    history(findings.slice(inFull), paint, cwd),
    blindSpots(report).join('\n'),
    options.graph ? renderTree(report.graph, paint, cwd) : '',
  ]
    .filter(Boolean)
    .join('\n\n');
}

/** A line for each fault that has cleared, however often it came back. `cleared` starts with the latest. */
function history(cleared: Finding[], paint: Paint, cwd: string): string {
  const faults = new Map<string, { latest: Finding; times: number }>();
  for (const finding of cleared) {
    const { latest = finding, times = 0 } = faults.get(finding.fingerprint) ?? {};
    faults.set(finding.fingerprint, { latest, times: times + 1 });
  }
  const lines = [...faults.values()].map(({ latest: { kind, holders, waiters, resolvedAt = '' }, times }) => {
    const [frame] = [...holders, ...waiters].flatMap(({ stack }) => stack);
    const where = frame ? ` at ${paint(location(frame, cwd), 'cyan')}` : '';
    const often = times > 1 ? `${numeral(times)} times, last ` : '';
    return `${paint(`${printable(kind)} (cleared)`, 'green')}${where} ${paint(`(${often}${printable(resolvedAt)})`, 'dim')}`;
  });
  return lines.join('\n');
}

function sectionLines({ title, items }: Section, page: Page): string[] {
  return items
    .flatMap((item) => itemLines(item, page))
    .map((line, index) => MARGIN + (index === 0 ? titleCell(title, page.paint) : ' '.repeat(TITLE_WIDTH)) + line);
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

function placeLines({ caption, stack, key }: Place, { paint, cwd, captionWidth, frames }: Page): string[] {
  const shown = stack.slice(0, key ? frames + 1 : frames);
  return shown.map((frame, index) => {
    const where = location(frame, cwd);
    const lead = paint((index === 0 ? caption : CALLER).padStart(captionWidth), 'dim');
    const more =
      index === shown.length - 1 && stack.length > shown.length ? ` (+${stack.length - shown.length} more)` : '';
    const link = key && index === 0 ? paint(where, 'bold', 'cyan') : paint(where, 'cyan');
    return `${MARGIN}${lead} ${link}${paint(inFunction(frame) + more, 'dim')}`;
  });
}
