/**
 * Has it moved? Nothing records when a request last got a byte, or since when a function has stood at its `await`. So a look
 * gives each such thing an id, and a number that changes when it gets somewhere. It is as old as the first look that saw
 * it as it is now.
 */
import type { Snapshot } from '../snapshot/graph.js';

/** For how many thresholds a wait with no cause in sight, or with a likely way out, is taken to be only slow. */
export const PATIENCE = 6;

/** What one look leaves for the next, by id. Plain data, so that another thread can carry on from it. */
export type Memory = ReadonlyMap<string, Seen>;

interface Seen {
  progress: number | undefined;
  since: number;
  /** The looks that found it, less those that did not. It is forgotten at zero. */
  looks: number;
}

/** So that what has gone is soon forgotten, however long it was there. */
const MOST_LOOKS = 6;

/** One look. The memory that it starts from is not changed, so a look that only asks "what if" leaves no trace. */
export class Ages {
  readonly #seen = new Map<string, Seen>();

  constructor(
    readonly before: Memory,
    readonly takenAt: number,
  ) {}

  /** Since when `id` has been at this `progress`. If it is new, that is `ifNew`. */
  readonly since = (id: string, progress?: number, ifNew = this.takenAt): number => {
    const known = this.before.get(id);
    const since = !known ? ifNew : known.progress === progress ? known.since : this.takenAt;
    this.#seen.set(id, { progress, since, looks: Math.min((known?.looks ?? 0) + 1, MOST_LOOKS) });
    return since;
  };

  get memory(): Memory {
    const memory = new Map(this.#seen);
    for (const [id, seen] of this.before) {
      if (!memory.has(id) && seen.looks > 1) memory.set(id, { ...seen, looks: seen.looks - 1 });
    }
    return memory;
  }
}

interface Aging {
  id?: string;
  progress?: number;
  since?: number;
}

/** Gives an age to each part of a snapshot that has an id. */
export function withAges(snapshot: Snapshot, ages: Ages): Snapshot {
  const aged = <T extends Aging>(item: T): T => {
    const { id, progress, since } = item;
    if (id === undefined) return item;
    // Work that was done before the first look may have been done just now.
    const seenSince = ages.since(id, progress, progress === 0 ? since : undefined);
    return { ...item, since: Math.max(since ?? -Infinity, seenSince) };
  };
  const work = (snapshot.work ?? []).map(aged);
  const streams = snapshot.streams && { ...snapshot.streams, ends: snapshot.streams.ends.map(aged) };
  return { ...snapshot, nodes: snapshot.nodes.map(aged), work, streams };
}
