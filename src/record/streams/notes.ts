import { type CallSite } from '../../core/call-site.js';
import { shared } from '../../core/shared.js';
import { tracing } from '../../core/tracing.js';
import type { PromiseRecord } from './recorder.js';
import { tracker } from './recorder.js';
import type { End } from './end.js';

/** What is known of one stream or child. It lives no longer than they do. */
export class Notes {
  inlet: End | undefined = undefined;
  outlet: End | undefined = undefined;
  /** Where it was made, and by which function. */
  site: CallSite | undefined = undefined;
  maker: PromiseRecord | undefined = undefined;
  name: string | undefined = undefined;
  /** How many reads and writes have been seen. */
  moves = 0;
  /** It is a child, one of its pipes, or connected to one: waits for it are recorded at any `trace`. */
  isNearChild = false;
  isChild = false;
  /** For a child's pipe. `canEnd` if a timeout or a signal will kill the child. */
  child: { canEnd: boolean } | undefined = undefined;
}

const notes = shared('stream-notes', () => new WeakMap<object, Notes>());

export function notesOf(stream: object): Notes {
  let known = notes.get(stream);
  if (!known) notes.set(stream, (known = new Notes()));
  return known;
}

export function existingNotes(stream: unknown): Notes | undefined {
  return notes.get(stream as object);
}

/** Whether it matters who reads it: it is a tracked response, is near a child, or everything is traced. */
export function isFollowed(stream: unknown): boolean {
  return tracing.all || notes.has(stream as object);
}

export function areWaitsRecorded(stream: unknown): boolean {
  return tracing.all || existingNotes(stream)?.isNearChild === true;
}

/** Says that the running code has just made these. */
export function noteMade(streams: object[], name: string, site: CallSite): void {
  const made = { name, site, maker: tracker.currentActor() };
  for (const stream of streams) Object.assign(notesOf(stream), made);
}

/** What is connected to a followed stream is followed in the same way. */
export function noteConnected(first: object, second: object): void {
  const [a, b] = [notesOf(first), notesOf(second)];
  a.isNearChild = b.isNearChild = a.isNearChild || b.isNearChild;
}

export function noteMoved(stream: object): void {
  const known = notes.get(stream);
  if (known) known.moves++;
}
