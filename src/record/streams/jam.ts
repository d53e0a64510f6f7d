/** The one rule for streams: follow the data to the buffer that is holding it up, if there is one. */
import type { IdleBuffer } from './recorder.js';
import type { End } from './end.js';
import { notesOf } from './notes.js';

/** Also ends the walk round a ring of pipes. */
const MAX_STEPS = 200;

interface Walk {
  steps: number;
}

/**
 * The outlet that keeps `end` from moving: it has no reader, or its reader is doing something else.
 * With `evenWithRoom`, `end` itself need not be full. Nothing, if data is moving or a sink is merely slow.
 */
export function jamAhead(end: End, evenWithRoom = false, walk: Walk = { steps: 0 }): End | undefined {
  const stream = end.open;
  if (!stream || walk.steps++ > MAX_STEPS) return undefined;
  const flow = end.flow(stream);
  if (flow === 'moving') return undefined;
  const next = flow === 'paused' ? end.next(stream).filter((target) => target.open) : [];
  if (next.length === 0) {
    const isIdle = flow === 'unread' || isBetweenReads(end);
    return isIdle && (evenWithRoom || end.isFull(stream)) ? end : undefined;
  }
  const jams = next.map((target) => (target.isFull(target.open!) ? jamAhead(target, false, walk) : undefined));
  if (!end.outrunsSlowest) return jams.find((jam) => jam && !jam.reader) ?? jams.find(Boolean);
  return jams.includes(undefined) ? undefined : (jams.find((jam) => jam!.reader) ?? jams[0]);
}

/** The outlet that keeps data from reaching `end`, as when the source is also piped to a branch that nobody reads. */
export function jamBehind(end: End, walk: Walk = { steps: 0 }): End | undefined {
  const stream = end.open;
  if (!stream || walk.steps++ > MAX_STEPS) return undefined;
  let jam;
  for (const source of end.sources(stream).filter((candidate) => candidate.open)) {
    const found = jamAhead(source, false, walk) ?? jamBehind(source, walk);
    if (!found) return undefined;
    jam ??= found;
  }
  return jam;
}

/** A jam, as a hold reports it. `progress` changes whenever data moves there. */
export function describeJam(jam: End, fault: IdleBuffer['fault']): { buffer: IdleBuffer; progress: number } {
  const stream = jam.stream!;
  const reader = jam.flow(stream) === 'paused' ? jam.reader : undefined;
  return { buffer: { fault, reader }, progress: notesOf(stream).moves + jam.level(stream) / Math.PI };
}

function isBetweenReads({ reader }: End): boolean {
  return reader?.keepers[0]?.record.settled === true;
}
