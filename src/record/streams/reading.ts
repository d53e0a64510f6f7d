/** A reader either waits for a chunk, or has one and will come back for more. */
import { types } from 'node:util';
import type { CallSite } from '../../core/call-site.js';
import { endGuard, give } from '../guards.js';
import { hooks } from '../hooks.js';
import { Guard } from '../records.js';
import { recordOf } from '../stamps.js';
import type { End } from './notes.js';
import { stateOf } from './state.js';
import { noteWait } from './waits.js';

const ALWAYS_SWEPT = 32;

const beingRead = new Set<End>();
let sweepAt = 0;

/** `result` is the promise of the next chunk. Without a `site`, only who gets it is followed. */
export function noteRead(end: End, result: unknown, site: CallSite | undefined): void {
  end.notes.moves++;
  const previous = end.chunk;
  if (previous) endGuard(previous);
  end.chunk = follow(result);
  if (end.chunk && !previous) list(end);
  if (site) noteWait({ end, wants: 'data', site, replacesLast: true }, result);
}

/** Follows the value of `promise` to whoever has it, as if it were a guard, until `endGuard` is called. */
function follow(promise: unknown): Guard | undefined {
  const record = hooks.on && types.isPromise(promise) ? recordOf(promise) : undefined;
  if (!record) return undefined;
  const guard = new Guard(undefined);
  give(guard, record)!.outcome = 'carries';
  return guard;
}

/** Nothing marks a stream's last read, so finished ones are let go of when the next begins. */
function list(end: End): void {
  if (beingRead.size < ALWAYS_SWEPT || beingRead.size >= sweepAt) {
    for (const other of beingRead) {
      const isCollected = other.notes.stream.deref() === undefined;
      const isOpen = stateOf(other) !== undefined;
      // A stream that was collected while it was jammed still has its reader.
      if (!isOpen && other.chunk) endGuard(other.chunk);
      if (!isOpen || isCollected) beingRead.delete(other);
    }
    sweepAt = beingRead.size * 2;
  }
  beingRead.add(end);
}
