/** Waits for streams and children. Nearly all are idle or soon over, so they are only listed. */
import { types } from 'node:util';
import type { CallSite } from '../../core/call-site.js';
import { now } from '../../core/clock.js';
import { listenerOn } from '../listeners.js';
import type { PromiseRecord } from '../records.js';
import { promiseBeingMade } from '../context.js';
import { recordOf } from '../stamps.js';
import type { End } from './notes.js';
import { noteChanged, stateOf } from './state.js';

export interface WaitTarget {
  end: End;
  /** `room` to write in, more `data`, or the `end` of the data, which takes a reader even if there is room. */
  wants: 'room' | 'data' | 'end';
}

export interface WaitOptions extends WaitTarget {
  site: CallSite;
  /** It counts only if a function awaits it. */
  mustBeAwaited?: boolean;
  /** A signal can end it. */
  canEnd?: boolean;
  /** It must not capture the stream. */
  isPending?(stream: never): boolean;
  /** It stands for the earlier waits on its end that had this too. */
  replacesLast?: boolean;
}

export interface Wait extends WaitOptions {
  since: number;
  /** The promise that the call returned, or else the `new Promise` or the async function that made the call. */
  promise: PromiseRecord | undefined;
  /** `returned` and `around` settle when the wait is over. A `caller` may be doing anything. */
  promiseIs: 'returned' | 'around' | 'caller';
}

const MAX_WAITS = 100_000;
const MIN_SWEEP = 1024;

export const streamWaits = new Set<Wait>();
const lastWaits = new WeakMap<End, Wait>();
let sweepAt = MIN_SWEEP;

export function isInsideNewPromise(): boolean {
  return promiseBeingMade()?.kind === 'bare';
}

/** `result` is what the call that waits has returned. */
export function noteWait(options: WaitOptions, result?: unknown): void {
  const returned = types.isPromise(result) ? recordOf(result) : undefined;
  const promise = returned ?? promiseBeingMade();
  const promiseIs = returned ? 'returned' : promise?.kind === 'bare' ? 'around' : 'caller';
  const wait: Wait = { ...options, since: now(), promise, promiseIs };
  if (options.replacesLast) {
    streamWaits.delete(lastWaits.get(wait.end)!);
    lastWaits.set(wait.end, wait);
  }
  if (returned?.settled) return;
  noteChanged(wait.end.notes.stream.deref());
  if (streamWaits.size >= sweepAt) {
    for (const other of streamWaits) if (isOver(other)) streamWaits.delete(other);
    sweepAt = Math.max(MIN_SWEEP, streamWaits.size * 2);
  }
  if (streamWaits.size < MAX_WAITS) streamWaits.add(wait);
}

/** A listener waits for as long as it is attached. */
export function noteListener(options: WaitOptions, ...added: Parameters<typeof listenerOn>): void {
  noteWait({ ...options, isPending: listenerOn(...added).isAttached });
}

export function isOver({ end, promise, promiseIs, isPending }: Wait): boolean {
  const stream = end.notes.stream.deref();
  if (promiseIs !== 'caller' && promise!.settled) return true;
  if (!stateOf(end)) return true;
  // Only a promise can show that a wait for a collected web stream goes on.
  return stream ? isPending?.(stream as never) === false : end.notes.kind === 'web' && promiseIs !== 'returned';
}
