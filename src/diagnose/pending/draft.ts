import type { Fact } from '../../snapshot/pending/facts.js';
import type { Pending } from './entry.js';
import { linesKey } from './frames.js';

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
  const made = type === 'await' ? related[0]?.stack.slice(0, 1) : undefined;
  return [type, label, linesKey(stack), linesKey(made ?? [])].join('\0');
}

/** Merges equal drafts, of which the oldest speaks for all, and puts the most telling first. */
export function mergeAndRank(drafts: Iterable<Draft>): Pending[] {
  const merged = new Map<string, Draft>();
  for (const draft of drafts) {
    const key = keyOf(draft);
    const known = merged.get(key);
    const oldest = known && byAge(known, draft) <= 0 ? known : draft;
    const rank = Math.min(draft.rank, known?.rank ?? Infinity);
    merged.set(key, { ...oldest, rank, count: draft.count + (known?.count ?? 0) });
  }
  return [...merged.values()].sort((a, b) => a.rank - b.rank || byMagnitude(a, b) || b.count - a.count).map(finish);
}

function byAge(a: Draft, b: Draft): number {
  return (b.durationMs ?? -1) - (a.durationMs ?? -1);
}

/** Ages that are about equal leave the order to the counts, and then to the order in which things began. */
function byMagnitude(a: Draft, b: Draft): number {
  const magnitude = ({ durationMs = 0 }: Draft): number => Math.floor(Math.log10(durationMs + 1));
  return magnitude(b) - magnitude(a);
}

function finish({ type, label, count, durationMs, stack, caption, hint, rank, ...draft }: Draft): Pending {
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
