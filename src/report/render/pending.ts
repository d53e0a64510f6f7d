import { counted, numeral, total } from '../../core/quantities.js';
import type { Stack } from '../../core/stack.js';
import { hasUserFrame, isSameLine, libraryOf } from '../../diagnose/lines.js';
import type { Pending } from '../../diagnose/pending-entry.js';
import { forHowLong, printable, type RenderOptions, times } from './phrases.js';
import {
  columnsOf,
  headingLines,
  type Item,
  MARGIN,
  type Page,
  pageOf,
  places,
  type Section,
  sectionLines,
  sentence,
  wrap,
} from './sections.js';

/** Entries are given in full until they fill this many lines, and then on a line each. */
const FULL_LINES = 30;
const BRIEF_ENTRIES = 8;
const IDLE_IN_FULL = 3;
const FRAMES = 5;

/** What is pending, on one screen, with no heading and no final newline. */
export function renderPending(entries: readonly Pending[], options: RenderOptions = {}): string {
  const active = entries.filter(({ idle }) => !idle);
  // What idles by design is the answer only when there is nothing else, and then a service's many libraries say nothing.
  const candidates = entries.length > IDLE_IN_FULL ? entries.filter(({ stack }) => hasUserFrame(stack)) : entries;
  const telling = active.length > 0 ? active : candidates.slice(0, IDLE_IN_FULL);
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
  const rest = active.filter((entry) => !inFull.has(entry));
  const page = pageOf([], 1, options);
  const brief = rest.slice(0, BRIEF_ENTRIES).flatMap((entry) => briefLines(pendingOutline(entry), page));
  const unlisted = total(rest.slice(BRIEF_ENTRIES));
  if (unlisted > 0)
    brief.push(page.paint(`  and ${numeral(unlisted)} more, which the JSON and HTML formats list`, 'dim'));
  const idle = entries.filter((entry) => entry.idle && !inFull.has(entry));
  if (idle.length > 0)
    brief.push(...sectionLines({ title: 'Idle', items: [{ text: idleLine(idle), places: [] }] }, page));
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
  const indented = (remark: string): string =>
    MARGIN + wrap(printable(remark), columnsOf(options) - MARGIN.length).join(`\n${MARGIN}`);
  const title = headingLines(printable(heading), options).join('\n');
  return [title, renderPending(entries, options), ...remarks.map(indented)].join('\n\n');
}

function briefLines({ title, items: [head] }: Section, page: Page): string[] {
  const places = head!.places.slice(0, 1).map(({ stack }) => ({ caption: '', stack }));
  return sectionLines({ title, items: [{ text: head!.text, places }] }, page);
}

const MAX_IDLE_NAMES = 6;
const TITLES: Record<string, string> = {
  await: 'Awaiting',
  request: 'Request',
  handle: 'Open',
  query: 'Query',
  thread: 'Thread',
  job: 'Job',
};

export function pendingOutline(entry: Pending): Section {
  const { type, label, count, durationMs, stack, caption = 'at', notes = [], related = [] } = entry;
  const own = related.filter((each) => !each.label);
  const parts = related.flatMap(({ label: text, ...place }): Item[] =>
    text ? [{ text: printable(text), places: places({ ...place, caption: printable(place.caption, 30) }) }] : [],
  );
  const head: Item = {
    text: times(count, printable(label, 200)),
    aside: [durationMs && forHowLong(entry), entry.pid && `in process ${entry.pid}`].filter(Boolean).join(', '),
    places: places(
      { caption: printable(caption, 30), stack, key: true },
      ...own.map((each) => ({
        caption: printable(each.caption, 30),
        stack: type === 'await' ? untilShown(each.stack, stack) : each.stack,
        key: type === 'await',
      })),
    ),
  };
  const facts = notes.length > 0 ? [sentence(notes.join('; '))] : [];
  return { title: Object.hasOwn(TITLES, type) ? TITLES[type]! : printable(type, 9), items: [head, ...facts, ...parts] };
}

/** The first frame, and its callers up to the first whose line `shown` has. */
function untilShown(stack: Stack, shown: Stack): Stack {
  const known = stack.findIndex((frame, index) => index > 0 && shown.some((other) => isSameLine(frame, other)));
  return stack.slice(0, known < 0 ? undefined : known);
}

/** It follows the word `Pending:`. */
export function pendingCaption(entries: readonly Pending[]): string {
  return entries.length > 0 ? 'what is waiting, the most telling first.' : 'nothing that could be seen.';
}

/** Many entries share a hint, and it is worth reading once. */
export function newHint({ hint }: Pending, given: Set<string>): string | undefined {
  if (!hint || given.has(hint)) return undefined;
  given.add(hint);
  return printable(hint);
}

/** All that usually waits by design, on one line. A library's loops, sockets and timers go by its name. */
export function idleLine(entries: readonly Pending[]): string {
  const names = new Set(entries.map(({ label, stack }) => (!hasUserFrame(stack) && libraryOf(stack)) || label));
  const listed = [...names].slice(0, MAX_IDLE_NAMES).map((name) => printable(name, 60));
  return `${counted(total(entries), 'wait')} by design: ${listed.join('; ')}${names.size > listed.length ? ' and others' : ''}`;
}
