import { readFileSync, statSync } from 'node:fs';
import type { StackFrame } from '../../core/call-site.js';
import { printable } from './phrases.js';

/** Gives the text of a frame's line, if its file can be read. */
export type SourceReader = (frame: StackFrame) => string | undefined;

const MAX_BYTES = 4 << 20;
/** A longer line is minified, and says nothing. */
const MAX_LINE = 400;
/** A report may come from anywhere, and must not get other files quoted. */
const SCRIPT = /\.([cm]?[jt]s|[jt]sx)$/;

/** Source text is read while rendering, so that no report or log holds any. */
export function sourceReader(): SourceReader {
  const files = new Map<string, string[]>();
  return ({ file, line }) => {
    if (!files.has(file)) files.set(file, linesOf(file));
    const text = files.get(file)![line - 1]?.replaceAll('\t', ' ').trim();
    return text && text.length <= MAX_LINE ? printable(text) : undefined;
  };
}

function linesOf(file: string): string[] {
  try {
    const stats = SCRIPT.test(file) ? statSync(file) : undefined;
    return stats?.isFile() && stats.size <= MAX_BYTES
      ? readFileSync(file, 'utf8').split(/\r\n|[\n\r\u2028\u2029]/)
      : [];
  } catch {
    return [];
  }
}
