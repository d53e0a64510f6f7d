import type { Snapshot } from '../snapshot/graph.js';

/** What one look leaves for the next: by id, how far each thing had got, and since when. Plain data. */
export type Memory = ReadonlyMap<string, { progress: number | undefined; since: number }>;

interface Aging {
  id?: string;
  progress?: number;
  since?: number;
}

/** Gives an age to what has only an id: it is as old as the first look that saw it as it is now. */
export function withAges(snapshot: Snapshot, before: Memory): { snapshot: Snapshot; memory: Memory } {
  const memory = new Map<string, { progress: number | undefined; since: number }>();
  const aged = <T extends Aging>(item: T): T => {
    const { id, progress, since = -Infinity } = item;
    if (id === undefined) return item;
    const known = before.get(id);
    // Work that was done before the first look may have been done just now.
    const first = progress === 0 && !known && since > -Infinity ? since : snapshot.takenAt;
    memory.set(id, known && known.progress === progress ? known : { progress, since: first });
    return { ...item, since: Math.max(since, memory.get(id)!.since) };
  };
  const work = (snapshot.work ?? []).map(aged);
  const streams = snapshot.streams && { ...snapshot.streams, ends: snapshot.streams.ends.map(aged) };
  return { snapshot: { ...snapshot, nodes: snapshot.nodes.map(aged), work, streams }, memory };
}
