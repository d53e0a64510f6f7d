/**
 * Reads the source map that a script links to. Once parsed, a bundle's map is ten times its size, and can abort the program's heap.
 * So its bytes stay outside the heap, and only the part that a frame needs is decoded.
 */
import { readFileSync, statSync } from 'node:fs';
import querystring from 'node:querystring';
import { URL } from 'node:url';

/** Lines and columns count from 0. */
export interface Origin {
  /** As the map names it. */
  source: string;
  line: number;
  column: number;
  /** The source's text, if the map holds it. */
  text(): string | undefined;
}

export interface SourceMapFile {
  /** What the sources are relative to. */
  base: URL;
  sources: string[];
  originOf(line: number, column: number): Origin | undefined;
}

/** A place in `mappings`, and the values of the segment that ends there. */
interface Cursor {
  offset: number;
  line: number;
  /** The compiled column, the source's index, and the line and column in that source. */
  fields: [number, number, number, number];
  hasSource: boolean;
}

/** A larger source is not brought into the heap. */
export const MAX_TEXT_BYTES = 2 << 20;
const MAX_FILE_BYTES = 256 << 20;
const BYTES_BETWEEN_CURSORS = 4096;
const LINK = '# sourceMappingURL=';
const [QUOTE, BACKSLASH, COMMA, COLON, SEMICOLON] = Buffer.from('"\\,:;');
const [OPEN_ARRAY, CLOSE_ARRAY, OPEN_OBJECT, CLOSE_OBJECT] = Buffer.from('[]{}');
const BASE64 = Buffer.from('ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/');
const DIGITS = Int8Array.from({ length: 128 }, (_, code) => BASE64.indexOf(code));

/** `unlinked` is where to look if the script names no map. Throws if the map is missing or broken. */
export function readSourceMap(script: URL, code: Buffer, unlinked?: URL): SourceMapFile | undefined {
  const link = linkIn(code) ?? unlinked?.href;
  if (link === undefined) return undefined;
  if (!link.startsWith('data:')) return decodeMap(readBounded(new URL(link, script)), new URL(link, script));
  const comma = link.indexOf(',');
  const data = link.slice(comma + 1);
  const { unescapeBuffer } = querystring as unknown as { unescapeBuffer(text: string): Buffer };
  return decodeMap(link.endsWith(';base64', comma) ? Buffer.from(data, 'base64') : unescapeBuffer(data), script);
}

/** Empty if it is too large, or is a device or a pipe, whose reading may never end. */
export function readBounded(file: URL | string, maxBytes = MAX_FILE_BYTES): Buffer {
  const stats = statSync(file);
  return stats.isFile() && stats.size <= maxBytes ? readFileSync(file) : Buffer.alloc(0);
}

/** Only comments may follow it. Otherwise it is part of a string, or is left over from a file that was bundled. */
function linkIn(script: Buffer): string | undefined {
  const at = script.lastIndexOf(LINK);
  if (at < 2 || !/^\/[/*]$/.test(script.toString('latin1', at - 2, at))) return undefined;
  // Node keeps a long string of this encoding outside the heap.
  const rest = script.toString('latin1', at + LINK.length);
  const end = rest.search(/\n|$/);
  if (/^\s*[^\s/]/m.test(rest.slice(end))) return undefined;
  const link = rest.slice(0, end).trim().replace(/\*\/$/, '').trim();
  return link.startsWith('data:') ? link : Buffer.from(link, 'latin1').toString();
}

function decodeMap(json: Buffer, location: URL): SourceMapFile {
  const fields = fieldsOf(json);
  const root = fields.sourceRoot && (parse(fields.sourceRoot) as string | null);
  const base = new URL(root ? root.replace(/\/?$/, '/') : '', location);
  if (fields.sections) return { base, ...joinSections(itemsOf(fields.sections).map(fieldsOf), location) };
  const sources = parse(fields.sources!) as string[];
  const mappings = fields.mappings!.subarray(
    fields.mappings!.indexOf(QUOTE!) + 1,
    fields.mappings!.lastIndexOf(QUOTE!),
  );
  let cursors: Cursor[] | undefined;
  let texts: Buffer[] | undefined;
  const textOf = (index: number): string | undefined => {
    const text = fields.sourcesContent && (texts ??= itemsOf(fields.sourcesContent))[index];
    return text && text.length <= MAX_TEXT_BYTES ? ((parse(text) as string | null) ?? undefined) : undefined;
  };
  const originOf = (line: number, column: number): Origin | undefined => {
    const isNotPast = (at: Cursor): boolean => at.line < line || (at.line === line && at.fields[0] <= column);
    let found = (cursors ??= cursorsIn(mappings)).findLast(isNotPast)!;
    for (const next = copyOf(found); advance(mappings, next) && isNotPast(next);) found = copyOf(next);
    const [, index, sourceLine, sourceColumn] = found.fields;
    const source = found.hasSource && sources[index];
    return source ? { source, line: sourceLine, column: sourceColumn, text: () => textOf(index) } : undefined;
  };
  return { base, sources, originOf };
}

/** An index map is a list of whole maps, each for the code from its `offset` on. */
function joinSections(sections: Record<string, Buffer>[], location: URL): Omit<SourceMapFile, 'base'> {
  const parts = sections.map(({ offset, map }) => ({
    ...(parse(offset!) as { line: number; column: number }),
    map: decodeMap(map!, location),
  }));
  return {
    sources: parts.flatMap(({ map }) => map.sources),
    originOf(line, column) {
      const part = parts.findLast((each) => each.line < line || (each.line === line && each.column <= column));
      return part?.map.originOf(line - part.line, part.line === line ? column - part.column : column);
    },
  };
}

/** Each segment is relative to the one before it, so a search starts from the nearest of these. */
function cursorsIn(mappings: Buffer): Cursor[] {
  const cursor: Cursor = { offset: 0, line: 0, fields: [0, 0, 0, 0], hasSource: false };
  const cursors = [copyOf(cursor)];
  while (advance(mappings, cursor)) {
    if (cursor.offset >= cursors.length * BYTES_BETWEEN_CURSORS) cursors.push(copyOf(cursor));
  }
  return cursors;
}

function copyOf(cursor: Cursor): Cursor {
  return { ...cursor, fields: [...cursor.fields] };
}

/** Moves `cursor` over one segment, if there is one. */
function advance(mappings: Buffer, cursor: Cursor): boolean {
  let { offset } = cursor;
  for (; mappings[offset] === COMMA || mappings[offset] === SEMICOLON; offset++) {
    if (mappings[offset] === COMMA) continue;
    cursor.line++;
    cursor.fields[0] = 0;
  }
  if (offset >= mappings.length) return false;
  let [field, value, shift] = [0, 0, 0];
  for (; offset < mappings.length && mappings[offset] !== COMMA && mappings[offset] !== SEMICOLON; offset++) {
    const digit = DIGITS[mappings[offset]!] ?? -1;
    // JSON may write a slash with a backslash before it.
    if (digit < 0) continue;
    // A digit holds five bits, and its sixth says that more follow. A number's lowest bit is its sign.
    value |= (digit & 31) << shift;
    shift += 5;
    if (digit & 32) continue;
    if (field < cursor.fields.length) cursor.fields[field]! += value & 1 ? -(value >>> 1) : value >>> 1;
    field++;
    value = shift = 0;
  }
  cursor.offset = offset;
  cursor.hasSource = field >= cursor.fields.length;
  return true;
}

function parse(json: Buffer): unknown {
  return JSON.parse(json.toString());
}

/** The values of a JSON object, unparsed. What comes before its brace, such as a byte order mark, is skipped. */
function fieldsOf(json: Buffer): Record<string, Buffer> {
  const items = itemsOf(json.subarray(json.indexOf(OPEN_OBJECT!)));
  return Object.fromEntries(items.flatMap((key, at) => (at % 2 === 0 ? [[parse(key), items[at + 1]]] : [])));
}

/** The items of a JSON array, or the keys and values of an object in turn, unparsed. */
function itemsOf(json: Buffer): Buffer[] {
  const items: Buffer[] = [];
  for (let at = 0, start = 0, depth = 0; at < json.length; at++) {
    const byte = json[at];
    if (byte === QUOTE) {
      for (at++; at < json.length && json[at] !== QUOTE; at++) if (json[at] === BACKSLASH) at++;
    } else if (byte === OPEN_ARRAY || byte === OPEN_OBJECT) {
      if (depth++ === 0) start = at + 1;
    } else if (byte === CLOSE_ARRAY || byte === CLOSE_OBJECT) {
      if (--depth === 0) return at > start ? [...items, json.subarray(start, at)] : items;
    } else if (depth === 1 && (byte === COMMA || byte === COLON)) {
      items.push(json.subarray(start, at));
      start = at + 1;
    }
  }
  return [];
}
