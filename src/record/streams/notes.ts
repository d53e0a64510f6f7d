/**
 * Data flows through ends: into a stream's inlet, through its buffer, out of its outlet, and on to the next inlet.
 * A child process has one end, which stands between its stdin and its other pipes.
 */
import { EventEmitter } from 'node:events';
import type { CallSite } from '../../core/call-site.js';
import { tracing } from '../../core/tracing.js';
import type { Guard, PromiseRecord } from '../records.js';
import { privateField } from '../stamps.js';
import { currentActor } from '../context.js';

/** How an end stands at one moment. */
export interface EndState {
  /** `moving`: a reader takes whatever comes. `unread`: it has no reader. `paused`: it depends on `next`, or on its reader. */
  flow: 'moving' | 'unread' | 'paused';
  /** Whoever puts more into it has to wait. */
  isFull: boolean;
  /** The ends that it may be waiting for. */
  next: readonly End[];
  /** It cannot finish without a reader, although it may have room. */
  needsReader?: boolean;
  wasRead?: boolean;
  /** Its data comes from its own stream's inlet, as a transform's does. */
  isFedByInlet?: boolean;
  /** Counts that change when data moves. */
  levels?: number[];
}

export class End {
  /** What it feeds and what feeds it, where the streams themselves do not say. */
  feeds: End[] = [];
  fedBy: End[] = [];
  /** It moves as long as any one of `feeds` does, as a tee's source. */
  outrunsSlowest = false;
  /** The last chunk that was asked for, which is followed as a guard is. */
  chunk: Guard | undefined = undefined;
  /** For when its stream has been collected: its state after the last change that was seen. */
  lastState: EndState | undefined = undefined;

  constructor(readonly notes: Notes) {}
}

/** What is known of one stream or child. It refers to none of the program's objects but weakly. */
export class Notes {
  readonly stream: WeakRef<object>;
  kind: 'node' | 'web' | 'child';
  readonly inlet = new End(this);
  readonly outlet = new End(this);
  /** Where it was made, and by which function. */
  site: CallSite | undefined = undefined;
  maker: PromiseRecord | undefined = undefined;
  name: string | undefined = undefined;
  /** How many reads and writes have been seen. */
  moves = 0;
  /** It is the body of a watched response, or is connected to one: who reads it is recorded at `trace: resources`. */
  isFollowed = false;
  /** It is a child, one of its pipes, or connected to one: waits for it are recorded at any `trace`. */
  isNearChild = false;
  /** For a child's output. `canEnd` if a timeout or a signal will kill the child. */
  child: { canEnd: boolean } | undefined = undefined;

  constructor(stream: object) {
    this.stream = new WeakRef(stream);
    this.kind = stream instanceof EventEmitter ? 'node' : 'web';
  }
}

const MAX_PIPED = 50;
const known = privateField<Notes>();

/** The streams that were last piped into. A listener for the end of one waits without any promise. */
export const piped: Notes[] = [];

export function notesOf(stream: object): Notes {
  let notes = known.get(stream);
  if (!notes) known.set(stream, (notes = new Notes(stream)));
  return notes;
}

export function existingNotes(stream: unknown): Notes | undefined {
  return Object(stream) === stream ? known.get(stream as object) : undefined;
}

export function inletOf(stream: object): End {
  return notesOf(stream).inlet;
}

export function outletOf(stream: object): End {
  return notesOf(stream).outlet;
}

export function isFollowed(stream: unknown): boolean {
  const notes = existingNotes(stream);
  return tracing.all || (notes !== undefined && (notes.isFollowed || notes.isNearChild));
}

export function areWaitsRecorded(stream: unknown): boolean {
  return tracing.all || existingNotes(stream)?.isNearChild === true;
}

/** Says that the running code has just made it. */
export function noteMade(stream: object, name: string, site: CallSite): void {
  Object.assign(notesOf(stream), { name, site, maker: currentActor(), isFollowed: true });
}

/** What is connected to a followed stream is followed in the same way. */
export function noteConnected(first: object, second: object): void {
  const [a, b] = [notesOf(first), notesOf(second)];
  if (tracing.all && piped.push(b) > MAX_PIPED) piped.shift();
  a.isFollowed = b.isFollowed = true;
  a.isNearChild = b.isNearChild = a.isNearChild || b.isNearChild;
}
