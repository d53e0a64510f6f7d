/** Recovers findings from log lines, whatever a log collector has put before or around them. */
import type { Finding } from '../diagnose/finding.js';
import { REPORT_VERSION, type Report } from './report.js';
import { isRecord, shapeProblem } from './shape.js';

export interface LogEntry {
  finding: unknown;
  pid?: unknown;
  threadId?: unknown;
}

/** How many braces a line's prefix may hold, and how many envelopes may be around its entry. */
const MAX_BRACES = 8;
const MAX_ENVELOPES = 4;

/** Every finding has this field, and little else does. The quotes may be escaped by an envelope. */
export function mentionsFinding(text: string): boolean {
  return /"finding\\*":\s*\{|"fingerprint\\*":.{0,200}"summary\\*":/s.test(text);
}

/** The JSON object that ends at the last closing brace of `text`, if there is one. */
export function embeddedObject(text: string): unknown {
  const end = text.lastIndexOf('}') + 1;
  let start = -1;
  for (let tries = 0; tries < MAX_BRACES && (start = text.indexOf('{', start + 1)) >= 0; tries++) {
    // After a colon, a comma or a bracket it is a part of some larger JSON, whose other parts would be lost.
    if (/(":|[,[])\s*$/.test(text.slice(Math.max(0, start - 40), start))) continue;
    try {
      return JSON.parse(text.slice(start, end));
    } catch {
      // That brace belongs to the prefix.
    }
  }
  return undefined;
}

/** The entries in a log line's JSON, in a list of lines, or in a collector's envelope, as an object or as a string. */
export function entriesIn(value: unknown, envelopes = MAX_ENVELOPES): LogEntry[] {
  if (isRecord(value)) {
    if ('holders' in value && 'waiters' in value) return [{ finding: value }];
    if (isRecord(value.finding) && 'fingerprint' in value.finding) return [value as unknown as LogEntry];
  }
  if (envelopes === 0) return [];
  if (typeof value === 'string') return mentionsFinding(value) ? entriesIn(embeddedObject(value), envelopes - 1) : [];
  if (typeof value !== 'object' || value === null) return [];
  return Object.values(value).flatMap((inner) => entriesIn(inner, envelopes - 1));
}

/** Each finding's last state in each thread. A log has no graph. Returns nothing if no entry is sound. */
export function reportOfLog(entries: readonly LogEntry[], damagedLines: number): Report | undefined {
  const sound = entries.filter(({ finding }) => !shapeProblem('finding', finding));
  const latest = new Map<string, Finding>();
  const pids = new Set<number>();
  let takenAt = '';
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
  if (latest.size === 0) return undefined;
  const [pid = 0] = pids.size === 1 ? pids : [];
  const unreadable = damagedLines + entries.length - sound.length;
  return {
    version: REPORT_VERSION,
    pid,
    takenAt,
    findings: [...latest.values()],
    graph: { nodes: [], edges: [] },
    uncovered: [],
    ...(unreadable > 0 && { dropped: { 'unreadable log lines': unreadable } }),
  };
}

function changedAt({ resolvedAt, confirmedAt, foundAt }: Finding): string {
  return resolvedAt ?? confirmedAt ?? foundAt;
}

function wholeOrZero(value: unknown): number {
  return Number.isSafeInteger(value) ? Math.max(0, value as number) : 0;
}
