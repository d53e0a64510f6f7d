/** One entry of what is pending, and how equal ones are merged and ranked. */
import type { Stack } from '../core/call-site.js';
import type { Fact } from '../snapshot/facts.js';
import { linesKey } from './lines.js';

/** One thing that is waiting, or several equal ones. It is a fact and accuses nobody. */
export interface Pending {
  type: 'await' | 'request' | 'job' | 'handle' | 'query' | 'thread';
  /** What an `await` waits for, or what the others are: `an event, "warm"`, `GET /prices/:id`. */
  label: string;
  count: number;
  /** Of the oldest, where it is known. */
  durationMs?: number;
  /** Innermost frame first: the await stack, or the line that made it. */
  stack: Stack;
  /** How `stack` relates to it, where that is not `at`: `made at`, `callback at`. */
  caption?: string;
  /** What else is known, as phrases: `the child has exited`. */
  notes?: string[];
  /** Other lines to read, such as where the awaited thing was made. */
  related?: Related[];
  /** What to do if it should not be waiting. */
  hint?: string;
  /** It usually waits by design, or no line of the user's is involved. */
  idle?: boolean;
  /** The pid of the child process that it is, or that it waits for. */
  child?: number;
  /** The worker thread that it is in. */
  threadId?: number;
  /** Only in a report that covers several processes. */
  pid?: number;
}

export interface Related {
  /** How `stack` relates to the entry: `made at`, `handler at`. */
  caption: string;
  stack: Stack;
  /** What it is, if it is a thing of its own, such as a connection. */
  label?: string;
}

/** From the likeliest to be the problem down to what idles by design. */
export const RANK = {
  /** Nothing that was seen is left to end the wait. */
  deadEnd: 0,
  /** An await that a request or a shutdown depends on. */
  blocking: 1,
  request: 2,
  wait: 3,
  /** A peer that owes an answer. */
  peer: 4,
  sleep: 5,
  handle: 6,
  /** From here on, entries are `idle`. */
  idle: 7,
  library: 8,
} as const;

/** An entry before equal ones are merged. */
export interface Draft extends Omit<Pending, 'idle' | 'notes'> {
  rank: number;
  notes?: (string | false | undefined)[];
}

export function countAndAge(
  { count = 1, since }: Partial<Fact>,
  takenAt: number,
): Pick<Pending, 'count' | 'durationMs'> {
  return { count, durationMs: since === undefined ? undefined : Math.max(0, Math.round(takenAt - since)) };
}

/** What stays the same for as long as the same thing waits at the same lines. */
export function keyOf({
  type,
  label,
  stack,
  related = [],
}: Pick<Pending, 'type' | 'label' | 'stack' | 'related'>): string {
  const made = type === 'await' && related[0]?.caption !== 'inside' ? related[0]?.stack.slice(0, 1) : undefined;
  return [type, label, linesKey(stack), linesKey(made ?? [])].join('\0');
}

/** Merges equal drafts, of which the oldest speaks for all, and puts the most telling first. */
export function mergeAndRank<T extends Draft>(drafts: Iterable<T>): T[] {
  const merged = new Map<string, T>();
  for (const draft of drafts) {
    const key = keyOf(draft);
    const known = merged.get(key);
    const oldest = known && byAge(known, draft) <= 0 ? known : draft;
    const rank = Math.min(draft.rank, known?.rank ?? Infinity);
    merged.set(key, { ...oldest, rank, count: draft.count + (known?.count ?? 0) });
  }
  return [...merged.values()].sort((a, b) => a.rank - b.rank || byMagnitude(a, b) || b.count - a.count);
}

export function idleLast(entries: Pending[]): Pending[] {
  return [...entries.filter(({ idle }) => !idle), ...entries.filter(({ idle }) => idle)];
}

function byAge(a: Draft, b: Draft): number {
  return (b.durationMs ?? -1) - (a.durationMs ?? -1);
}

/** Ages that are about equal leave the order to the counts, and then to the order in which things began. */
function byMagnitude(a: Draft, b: Draft): number {
  const magnitude = ({ durationMs = 0 }: Draft): number => Math.floor(Math.log10(durationMs + 1));
  return magnitude(b) - magnitude(a);
}

export function finish({ type, label, count, durationMs, stack, caption, hint, rank, ...draft }: Draft): Pending {
  const notes = [...new Set(draft.notes?.filter((note): note is string => Boolean(note)))];
  const related = draft.related?.filter((each) => each.label || each.stack.length > 0) ?? [];
  return {
    type,
    label,
    count,
    ...(durationMs !== undefined && { durationMs }),
    stack,
    ...(caption && stack.length > 0 && { caption }),
    ...(notes.length > 0 && { notes }),
    ...(related.length > 0 && { related }),
    ...(hint && { hint }),
    ...(draft.child && { child: draft.child }),
    ...(rank >= RANK.idle && { idle: true }),
  };
}
