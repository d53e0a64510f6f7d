/** Pieces of text that every format shares. Each is one printable line; a format adds its own quoting. */
import type { Finding, FindingResource } from '../../diagnose/finding.js';
import type { Stack, StackFrame } from '../../core/call-site.js';
import { counted, duration, numeral } from '../../core/quantities.js';
import { indexBy } from '../../diagnose/groups.js';
import type { Report, ReportEdge, ReportNode } from '../report.js';

export interface RenderOptions {
  /** Colour the text form for a terminal. */
  color?: boolean;
  /** Wrap the text form's prose to this width. Locations are never broken. */
  columns?: number;
  /** Files under this folder are shown relative to it. The working directory by default. */
  cwd?: string;
  /** Add the graph to the text form. */
  graph?: boolean;
  /** Quote the source line of the frames that matter. For a terminal only, since a line can hold a secret. */
  source?: boolean;
}

/** Controls, line separators, lone surrogates, non-characters and the marks that reorder text. */
export const UNPRINTABLE = /[\p{Cc}\p{Cs}\p{Zl}\p{Zp}\p{Bidi_Control}\ufffe\uffff]/gu;
const MAX_TEXT = 2000;

export function unicodeEscape(character: string): string {
  return `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
}

/** Users' text as one line of bounded length that cannot steer a terminal. */
export function printable(text: string, maxLength = MAX_TEXT): string {
  const clipped = text.length > maxLength ? `${text.slice(0, maxLength - 1).replace(/\p{Cs}$/u, '')}…` : text;
  return clipped.replace(UNPRINTABLE, (character) => (character === '\n' ? '\\n' : unicodeEscape(character)));
}

export function workingDirectory({ cwd }: RenderOptions): string {
  try {
    return cwd ?? process.cwd();
  } catch {
    // It has been deleted, as old releases are.
    return '';
  }
}

/** `file:line:column`, which terminals and editors turn into a link. */
export function location({ file, line, column }: StackFrame, cwd: string): string {
  const root = cwd.replace(/[\\/]$/, '');
  const inside = root !== '' && file.startsWith(root) && /[\\/]/.test(file.charAt(root.length));
  return `${printable(inside ? file.slice(root.length + 1) : file)}:${line}:${column}`;
}

export function inFunction(frame: StackFrame): string {
  return frame.function ? ` in ${printable(frame.function, 80)}` : '';
}

export function stackKey(stack: Stack = []): string {
  return stack.map(({ file, line, column }) => `${file}:${line}:${column}`).join('\n');
}

export function quoted(name: string): string {
  return `"${printable(name, 120)}"`;
}

export function resourceName({ kind, name }: FindingResource): string {
  return printable(kind) + (name ? ` ${quoted(name)}` : '');
}

/** `3 × GET /a`, or the `text` alone for one. */
export function times(count: number, text: string): string {
  return count > 1 ? `${numeral(count)} × ${text}` : text;
}

/** Of several, the duration is the oldest's. */
export function forHowLong({ count, durationMs = 0 }: { count: number; durationMs?: number }): string {
  return `for ${count > 1 ? 'up to ' : ''}${duration(durationMs)}`;
}

const URGENCIES = ['confirmed', 'suspected', 'cleared'] as const;

/** A confidence that a later release has added counts as a suspicion. */
export function urgencyOf({ resolvedAt, confidence }: Finding): (typeof URGENCIES)[number] {
  return resolvedAt ? 'cleared' : confidence === 'confirmed' ? 'confirmed' : 'suspected';
}

export function verdictOf(finding: Finding): string {
  return `${printable(finding.kind)} (${status(finding)}):`;
}

function status(finding: Finding): string {
  return finding.resolvedAt ? 'cleared' : printable(finding.confidence);
}

/** Certain findings, then suspicions, then the cleared ones from the latest back. */
export function byUrgency(findings: readonly Finding[]): Finding[] {
  const rank = (finding: Finding): number => URGENCIES.indexOf(urgencyOf(finding));
  const clearedAt = ({ resolvedAt = '' }: Finding): number => Date.parse(resolvedAt) || 0;
  return findings.toSorted((a, b) => rank(a) - rank(b) || clearedAt(b) - clearedAt(a));
}

export function tally({ findings }: Report): string {
  const groups = indexBy(byUrgency(findings), status);
  if (groups.size === 0) return 'No findings';
  const parts = [...groups].map(([state, { length }]) => (groups.size === 1 ? state : `${numeral(length)} ${state}`));
  return `${counted(findings.length, 'finding')} (${parts.join(', ')})`;
}

export function origin({ pid, threadId, takenAt }: Report): string {
  const thread = threadId ? `, thread ${threadId},` : '';
  return `${pid ? `in process ${pid}${thread} ` : ''}at ${printable(takenAt)}`;
}

/** What the report could not see or keep. */
export function blindSpots({
  uncovered,
  unseen = [],
  dropped = {},
}: Pick<Report, 'uncovered' | 'unseen' | 'dropped'>): string[] {
  return [
    ...unseen,
    ...uncovered.map(({ library, version, why }) => `Not watched: ${library}${version ? ` ${version}` : ''}. ${why}`),
    ...Object.entries(dropped).map(([what, count]) => `Dropped: ${what} (${numeral(count)}).`),
  ].map((line) => printable(line));
}

export function isNamed({ label }: ReportNode): boolean {
  return label.includes('"');
}

export function nodeTitle({ label, count = 1 }: ReportNode, maxLength?: number): string {
  return times(count, printable(label, maxLength));
}

export function edgeVerb({ type }: ReportEdge): string {
  // "Released by" would read as if it had happened.
  return type === 'released-by' ? 'to be released by' : printable(type, 30).replaceAll('-', ' ');
}
