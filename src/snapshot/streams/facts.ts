/**
 * Streams and children as plain data. Data flows through ends: into a stream's inlet, out of its outlet, and on to the
 * next inlet. A child process is one end, between its stdin and its other pipes. Only ends that are open are listed.
 */
import type { Stack } from '../../core/stack.js';
import type { GuardFacts } from '../record/facts.js';

/** How many ends are followed from one wait. */
export const MAX_STEPS = 200;

/** An index into `StreamFacts.ends`. */
export type EndId = number;

export interface StreamEnd {
  /** The same in every snapshot of this thread. */
  id: string;
  /** `moving`: a reader takes whatever comes. `unread`: it has no reader. `paused`: it depends on `next` or `chunk`. */
  flow: 'moving' | 'unread' | 'paused';
  /** Whoever puts more into it has to wait. */
  isFull: boolean;
  /** The ends that it may be waiting for, and those that its data comes from. */
  next: EndId[];
  sources: EndId[];
  /** It moves as long as any one of `next` does, as a tee's source. */
  outrunsSlowest?: boolean;
  /** It cannot finish without a reader, although it may have room. */
  needsReader?: boolean;
  wasRead?: boolean;

  // The rest is given only for an outlet with data waiting in it.
  /** Where the last chunk went, once the last read has been answered. */
  chunk?: GuardFacts;
  /** Changes when data moves. From that, a series of snapshots gives `since`. */
  progress?: number;
  since?: number;
  name?: string;
  /** Where its stream was made, and the actor node that made it. */
  stack?: Stack;
  maker?: number;
  /** For a child's output. `canEnd` if a timeout or a signal will kill the child. */
  child?: { canEnd: boolean };
}

export interface StreamWait {
  end: EndId;
  /** `room` to write in, more `data`, or the `end` of the data, which takes a reader even if there is room. */
  wants: 'room' | 'data' | 'end';
  since: number;
  stack: Stack;
  /** The user's code began it, rather than a library by itself. */
  isUsers: boolean;
  /** Who would notice its end: an async `function` of the user's, a mere `callback`, or `nobody`, as after a race. */
  noticedBy: 'function' | 'callback' | 'nobody';
  /** It counts only if a function awaits it. */
  mustBeAwaited?: boolean;
  /** A signal can end it. */
  canEnd?: boolean;
  /** The actor node of the promise that its call returned, of the one that it was begun in, or else of a callback. */
  actor: number;
  isReturned?: boolean;
}

export interface StreamFacts {
  ends: StreamEnd[];
  waits: StreamWait[];
}
