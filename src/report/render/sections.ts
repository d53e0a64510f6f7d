/** The titled sections that findings and pending entries are both told in, and how they are laid out as text. */
import type { Stack } from '../../core/stack.js';
import { inFunction, location, printable, type RenderOptions, workingDirectory } from './phrases.js';
import { type SourceReader, sourceReader } from './source.js';

export interface Place {
  /** How the stack relates to its item: `asked at`. */
  caption: string;
  stack: Stack;
  /** Its first frame is a line to go and read. */
  key?: boolean;
}

export interface Item {
  text: string;
  /** Less important, shown after the text. */
  aside?: string;
  places: Place[];
}

export interface Section {
  title: string;
  items: Item[];
}

export function note(text: string): Item {
  return { text: printable(text), places: [] };
}

/** A phrase as a sentence of its own. */
export function sentence(phrase: string): Item {
  return note(`${phrase.replace(/^./, (first) => first.toUpperCase())}.`);
}

export function places(...candidates: (Omit<Place, 'stack'> & { stack?: Stack })[]): Place[] {
  return candidates.filter((place): place is Place => Boolean(place.stack?.length));
}

const CALLER = 'from';
export const MARGIN = '  ';
const TITLE_WIDTH = 10;
const COLUMNS = { least: 40, most: 120 };

export interface Page {
  paint: Paint;
  cwd: string;
  width: number;
  captionWidth: number;
  /** How much of a stack to show. One that leads to the cause gets a frame more. */
  frames: number;
  sourceOf: SourceReader | undefined;
}

export function columnsOf({ columns }: RenderOptions): number {
  return columns ? Math.min(Math.max(columns, COLUMNS.least), COLUMNS.most) : Infinity;
}

export function pageOf(sections: readonly Section[], frames: number, options: RenderOptions): Page {
  const captions = sections.flatMap(({ items }) => items.flatMap(({ places }) => places.map(({ caption }) => caption)));
  return {
    paint: painter(options.color),
    cwd: workingDirectory(options),
    width: columnsOf(options) - MARGIN.length - TITLE_WIDTH,
    captionWidth: Math.max(CALLER.length, ...captions.map(({ length }) => length)),
    frames,
    sourceOf: options.source ? sourceReader() : undefined,
  };
}

export function sectionLines({ title, items }: Section, page: Page): string[] {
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

function placeLines({ caption, stack, key }: Place, page: Page): string[] {
  const { paint, cwd, captionWidth, frames } = page;
  const shown = stack.slice(0, key ? frames + 1 : frames);
  return shown.flatMap((frame, index) => {
    const where = location(frame, cwd);
    const lead = paint((index === 0 ? caption : CALLER).padStart(captionWidth), 'dim');
    const more =
      index === shown.length - 1 && stack.length > shown.length ? ` (+${stack.length - shown.length} more)` : '';
    const link = key && index === 0 ? paint(where, 'bold', 'cyan') : paint(where, 'cyan');
    const line = `${MARGIN}${lead} ${link}${paint(inFunction(frame) + more, 'dim')}`;
    const source = key && index === 0 ? page.sourceOf?.(frame) : undefined;
    if (!source) return line;
    const indent = MARGIN + ' '.repeat(captionWidth + 1);
    return [line, `${indent}${paint('│', 'dim')} ${printable(source, page.width - indent.length - 2)}`];
  });
}

const CODES = { bold: 1, dim: 2, red: 31, green: 32, yellow: 33, cyan: 36 };

type Style = keyof typeof CODES;
export type Paint = (text: string, ...styles: Style[]) => string;

export function painter(color = false): Paint {
  return (text, ...styles) =>
    color && text && styles.length > 0 ? `\x1b[${styles.map((style) => CODES[style]).join(';')}m${text}\x1b[0m` : text;
}

export function headingLines(text: string, options: RenderOptions): string[] {
  const paint = painter(options.color);
  return wrap(text, columnsOf(options)).map((line) => paint(line, 'bold'));
}

/** Breaks at spaces only, so a word or a path longer than `width` stays whole. */
export function wrap(text: string, width: number): string[] {
  const [first = '', ...words] = text.split(' ');
  const lines: string[] = [];
  let line = first;
  for (const word of words) {
    if (line.length + 1 + word.length <= width) line += ` ${word}`;
    else {
      lines.push(line);
      line = word;
    }
  }
  return [...lines, line];
}
