/** Recovers findings from log lines, whatever a log collector has put before or around them. */
import { parse as parseCsv } from 'csv-parse/sync';
import type { Finding } from '../diagnose/finding.js';
import { unwrapped } from './read-wrapped.js';
import { emptyReport, type Report } from './report.js';
import { isRecord, shapeProblem } from './shape.js';

export interface LogEntry {
  finding?: unknown;
  pending?: unknown;
  unseen?: unknown;
  time?: unknown;
  pid?: unknown;
  threadId?: unknown;
}

/** How many braces a line's prefix may hold, and how many envelopes may be around its entry. */
const MAX_BRACES = 8;
const MAX_ENVELOPES = 4;

/** Log tools differ in their separators, and put titles of any shape above the rows. */
const CSV = {
  delimiter: [',', ';', '\t', '|'],
  record_delimiter: ['\r\n', '\n', '\r'],
  relax_column_count: true,
  relax_quotes: true,
  skip_records_with_error: true,
  trim: true,
};

/** Our lines have these fields, and little else does. An envelope or a CSV file may have escaped the quotes. */
export function mentionsEntry(text: string): boolean {
  return /"finding[\\"]*":\s*\{|"fingerprint[\\"]*":.{0,200}"summary[\\"]*":|"event[\\"]*":\s*[\\"]*"pending[\\"]/s.test(
    text,
  );
}

/** The entries of each line, or each CSV cell, that seems to hold one. A damaged line has none. */
export function entriesByLine(text: string): LogEntry[][] {
  const isCsv = /""(finding|fingerprint|event)\\*"":/.test(text);
  const records = isCsv ? parseCsv(text, CSV).flat() : unwrapped(text.split(/\r\n|[\r\n]/));
  return records.filter(mentionsEntry).map((record) => {
    const entries = entriesIn(embeddedObject(record));
    // The other columns may have braces of their own.
    return entries.length > 0 ? entries : entriesIn([...escapedStrings(record), ...record.split('\t')]);
  });
}

/** The strings on a line that escapes its quotes with backslashes, as logfmt and some CSV writers do. */
function escapedStrings(line: string): unknown[] {
  return [...line.matchAll(/(?<!\\)"[^"\\]*(?:\\.[^"\\]*)+"/g)].map(([literal]) => parseJson(literal));
}

export function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

/** The JSON object that ends at the last closing brace of `text`, if there is one. */
export function embeddedObject(text: string): unknown {
  const end = text.lastIndexOf('}') + 1;
  let start = -1;
  for (let tries = 0; tries < MAX_BRACES && (start = text.indexOf('{', start + 1)) >= 0; tries++) {
    // After a colon, a comma or a bracket it is a part of some larger JSON, whose other parts would be lost.
    if (/(":|[,[])\s*$/.test(text.slice(Math.max(0, start - 40), start))) continue;
    // If it does not parse, that brace belongs to the prefix.
    const value = parseJson(text.slice(start, end));
    if (value !== undefined) return value;
  }
  return undefined;
}

/** The entries in a log line's JSON, in a list of lines, or in a collector's envelope, as an object or as a string. */
export function entriesIn(value: unknown, envelopes = MAX_ENVELOPES): LogEntry[] {
  if (isRecord(value)) {
    if ('holders' in value && 'waiters' in value) return [{ finding: value }];
    if (isRecord(value.finding) && 'fingerprint' in value.finding) return [value as unknown as LogEntry];
    if (value.event === 'pending' && Array.isArray(value.pending)) return [value];
  }
  if (envelopes === 0) return [];
  if (typeof value === 'string') return mentionsEntry(value) ? entriesIn(embeddedObject(value), envelopes - 1) : [];
  if (typeof value !== 'object' || value === null) return [];
  return Object.values(value).flatMap((inner) => entriesIn(inner, envelopes - 1));
}

/** Each finding's last state in each thread, and the last word on what is pending. A log has no graph. Returns nothing if no entry is sound. */
export function reportOfLog(entries: readonly LogEntry[], damagedLines: number): Report | undefined {
  const sound = entries.filter(({ finding }) => !shapeProblem('finding', finding));
  const listings = entries.filter(
    (entry) => entry.pending && !shapeProblem('report', { ...emptyReport(0), ...pendingIn(entry) }),
  );
  const listing = listings.toSorted((a, b) => timeOf(a) - timeOf(b)).at(-1);
  const latest = new Map<string, Finding>();
  const pids = new Set<number>(listing ? [wholeOrZero(listing.pid)] : []);
  let takenAt = listing ? new Date(timeOf(listing)).toISOString() : '';
  for (const entry of sound) {
    const finding = entry.finding as Finding;
    const pid = wholeOrZero(entry.pid);
    const key = `${pid} ${wholeOrZero(entry.threadId)} ${finding.fingerprint}`;
    const earlier = latest.get(key);
    // Log viewers often export the newest line first.
    if (!earlier || changedAt(finding) >= changedAt(earlier)) latest.set(key, finding);
    if (changedAt(finding) > takenAt) takenAt = changedAt(finding);
    pids.add(pid);
  }
  if (latest.size === 0 && !listing) return undefined;
  const [pid = 0] = pids.size === 1 ? pids : [];
  const unreadable = damagedLines + entries.length - sound.length - listings.length;
  return {
    ...emptyReport(pid),
    takenAt,
    findings: [...latest.values()],
    ...(listing && pendingIn(listing)),
    ...(unreadable > 0 && { dropped: { 'unreadable log lines': unreadable } }),
  };
}

function pendingIn({ pending, unseen }: LogEntry): Pick<Report, 'pending' | 'unseen'> {
  return { pending, ...(unseen !== undefined && { unseen }) } as Pick<Report, 'pending' | 'unseen'>;
}

/** pino writes a number of milliseconds, or an ISO time if it is told to. */
function timeOf({ time }: LogEntry): number {
  return (typeof time === 'number' || typeof time === 'string' ? new Date(time).getTime() : 0) || 0;
}

function changedAt({ resolvedAt, confirmedAt, foundAt }: Finding): string {
  return resolvedAt ?? confirmedAt ?? foundAt;
}

function wholeOrZero(value: unknown): number {
  return Number.isSafeInteger(value) ? Math.max(0, value as number) : 0;
}
