/** When `futurelock run` says what the program is waiting for, without being asked. */
import { isLibraryFile } from '../../core/call-site.js';
import { duration } from '../../core/quantities.js';
import type { Ages } from '../ages.js';
import type { Finding } from '../finding.js';
import { lineKey, linesKey } from '../lines.js';
import type { Pending } from '../pending-entry.js';

export interface Standstill {
  summary: string;
  pending: Pending[];
  /** What has now been said, and is no news next time. */
  keys: string[];
}

export interface StandstillOptions {
  ages: Ages;
  threshold: number;
  /** The open ones. What they explain is left out. */
  findings: readonly Finding[];
  /** The `keys` of earlier standstills. */
  said: ReadonlySet<string>;
}

/** Fewer looks than this may all find the same thing by chance. */
const MIN_LOOKS = 3;

/** Gives something only when the program has stood still at lines that have not been spoken of. */
export function findStandstill(entries: Pending[], options: StandstillOptions): Standstill | undefined {
  const { ages, threshold, findings, said } = options;
  const all = entries.map((entry) => withAgeOfLine(entry, ages, threshold));
  const still = new Set(all.filter((entry, at) => entry !== entries[at] || isUnchanged(entry, ages, threshold)));
  const unexplained = all.filter((entry) => !isExplained(entry, findings));
  const waits = unexplained.filter((entry) => still.has(entry) && isWait(entry));
  // An old timer is no news while the program is still at work, or while a finding says why it is not.
  if (waits.length === 0 && all.some((entry) => isWait(entry) || (!entry.idle && !still.has(entry)))) return undefined;
  // What began a moment later belongs to the same picture.
  const isAlmost = (entry: Pending): boolean => !still.has(entry) && (entry.durationMs ?? 0) >= threshold / 4;
  const pending = [...unexplained.filter((entry) => still.has(entry)), ...unexplained.filter(isAlmost)];
  const telling =
    waits.length > 0 ? waits : pending.filter((entry, at) => still.has(entry) && (!entry.idle || at === 0));
  if (telling.every((entry) => said.has(keyOf(entry)))) return undefined;
  const summary =
    waits.length > 0
      ? `The program has waited at the same lines for over ${duration(threshold)}.`
      : `The program has not exited, and this has kept it alive for over ${duration(threshold)}.`;
  return { summary, pending, keys: (waits.length > 0 ? pending.filter(isWait) : pending).map(keyOf) };
}

/** The user's functions that a process leaves waiting as it ends: by itself if `drained`, or else through `process.exit()`. */
export function leftWaiting(entries: Pending[], findings: readonly Finding[], drained: boolean): Pending[] {
  return entries.filter(
    (entry) =>
      entry.type === 'await' &&
      (drained || !entry.idle) &&
      !isLibraryFile(entry.stack[0]?.file ?? '') &&
      !isExplained(entry, findings),
  );
}

/** It was a threshold old at the last look already, which has left a finding the time to speak first. */
function isUnchanged(entry: Pending, ages: Ages, threshold: number): boolean {
  const age = entry.durationMs ?? 0;
  return age >= threshold && (ages.since(`old ${keyOf(entry)}`) < ages.takenAt || age >= threshold * 2);
}

/** A loop that retries is always young. Once most looks have found it for two thresholds, this gives a copy with that age. */
function withAgeOfLine(entry: Pending, ages: Ages, threshold: number): Pending {
  const key = keyOf(entry);
  const seenFor = ages.takenAt - ages.since(key);
  const looks = ages.before.get(key)?.looks ?? 0;
  // On a busy server, every look finds other requests.
  if (entry.type === 'request' || looks < MIN_LOOKS || seenFor < threshold * 2) return entry;
  if ((entry.durationMs ?? threshold) >= threshold) return { ...entry };
  const notes = ['the program keeps coming back to this line', ...(entry.notes ?? [])];
  return { ...entry, durationMs: Math.round(seenFor), notes };
}

/** Without the label, which may hold a delay that changes with each retry. */
function keyOf({ type, label, stack }: Pending): string {
  return `${type} ${linesKey(stack) || label}`;
}

function isWait({ type, idle, related }: Pending): boolean {
  // A server that is closing lists its connections.
  return !idle && (type !== 'handle' || related !== undefined);
}

/** A finding has named this line as a waiter, and what it waits behind. */
function isExplained({ stack }: Pending, findings: readonly Finding[]): boolean {
  return findings.some(({ holders, waiters, cycle }) => {
    if (!cycle && holders.every((holder) => holder.stack.length === 0)) return false;
    const named = new Set(
      waiters.flatMap((waiter) => [...waiter.stack.slice(0, 1), ...(waiter.parkedAt ?? []).slice(0, 1)].map(lineKey)),
    );
    // A cycle has no innermost line.
    return stack.slice(0, cycle ? undefined : 1).some((frame) => named.has(lineKey(frame)));
  });
}
