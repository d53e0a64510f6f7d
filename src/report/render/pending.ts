import { isLibraryFile } from '../../core/call-site.js';
import { numeral } from '../../core/numeral.js';
import type { Pending } from '../../diagnose/pending-entry.js';
import type { Section } from './items.js';
import { newHint, pendingOutline } from './pending-outline.js';
import { printable, type RenderOptions } from './phrases.js';
import { columnsOf, MARGIN, type Page, pageOf, sectionLines } from './sections.js';
import { painter, wrap } from './terminal.js';

/** Entries are given in full until they fill this many lines, and then on a line each. */
const FULL_LINES = 30;
const BRIEF_ENTRIES = 8;
const FRAMES = 5;

/** What is pending, on one screen, with no heading and no final newline. */
export function renderPending(entries: readonly Pending[], options: RenderOptions = {}): string {
  // What idles by design is the answer only when there is nothing else.
  const telling = entries.some(({ idle }) => !idle) ? entries.filter(({ idle }) => !idle) : entries.slice(0, 3);
  const hints = new Set<string>();
  const blocks: string[][] = [];
  for (let lines = 0; lines < FULL_LINES && blocks.length < telling.length; lines += blocks.at(-1)!.length + 1) {
    const entry = telling[blocks.length]!;
    const section = pendingOutline(entry);
    const page = pageOf([section], FRAMES, options);
    const hint = newHint(entry, hints);
    const advice = hint ? sectionLines({ title: '', items: [{ text: hint, places: [] }] }, page) : [];
    blocks.push([...sectionLines(section, page), ...advice.map((line) => page.paint(line, 'green'))]);
  }

  const inFull = new Set(telling.slice(0, blocks.length));
  const rest = entries.filter((entry) => !inFull.has(entry));
  const page = pageOf([], 1, options);
  const listed = new Set(rest.filter((entry) => !isLibrarysOwn(entry)).slice(0, BRIEF_ENTRIES));
  const brief = [...listed].flatMap((entry) => briefLines(pendingOutline(entry), page));
  const unlisted = rest.filter((entry) => !listed.has(entry)).reduce((sum, { count }) => sum + count, 0);
  if (unlisted > 0)
    brief.push(page.paint(`  and ${numeral(unlisted)} more, which the JSON and HTML formats list`, 'dim'));
  return [...blocks, brief]
    .filter((lines) => lines.length > 0)
    .map((lines) => lines.join('\n'))
    .join('\n\n');
}

/** The same between a heading and closing `remarks`. */
export function renderNotice(
  heading: string,
  entries: readonly Pending[],
  remarks: readonly string[],
  options: RenderOptions,
): string {
  const paint = painter(options.color);
  const columns = columnsOf(options);
  return [
    wrap(printable(heading), columns)
      .map((line) => paint(line, 'bold'))
      .join('\n'),
    renderPending(entries, options),
    ...remarks.map((remark) =>
      wrap(printable(remark), columns - MARGIN.length)
        .map((line) => MARGIN + line)
        .join('\n'),
    ),
  ].join('\n\n');
}

/** A library's own loops say nothing to its user, whereas its sockets and timers may. */
function isLibrarysOwn({ type, idle, stack: [line] }: Pending): boolean {
  return type === 'await' && idle === true && line !== undefined && isLibraryFile(line.file);
}

function briefLines({ title, items: [head] }: Section, page: Page): string[] {
  const places = head!.places.slice(0, 1).map(({ stack }) => ({ caption: '', stack }));
  return sectionLines({ title, items: [{ text: head!.text, places }] }, page);
}
