/** A reader either waits for a chunk, or has one and will come back for more. */
import { type CallSite } from '../../core/call-site.js';
import { tracker } from './recorder.js';
import type { End } from './end.js';
import { notesOf } from './notes.js';
import { Wait } from './waits.js';

const ALWAYS_SWEPT = 32;

const beingRead = new Set<WeakRef<End>>();
const lastWaits = new WeakMap<End, Wait>();
let sweepAt = 0;

/** `result` is the promise of the next chunk. Without a `site`, only who gets it is followed. */
export function noteRead(end: End, result: unknown, site: CallSite | undefined): void {
  const { stream } = end;
  if (!stream) return;
  notesOf(stream).moves++;
  const previous = end.reader;
  previous?.end();
  end.reader = tracker.follow(result);
  if (end.reader && !previous) list(end);

  lastWaits.get(end)?.end();
  const promise = tracker.recordOf(result as object);
  if (!site || promise?.settled) return;
  lastWaits.set(end, new Wait({ end, wants: 'data', site, promise, isOwnPromise: true }));
}

/** Nothing marks a stream's last read, so finished ones are let go of when the next begins. */
function list(end: End): void {
  if (beingRead.size < ALWAYS_SWEPT || beingRead.size >= sweepAt) {
    for (const listed of beingRead) {
      const other = listed.deref();
      if (other?.open) continue;
      // A stream that was collected while it was jammed still has its reader.
      if (other?.stream) other.reader?.end();
      beingRead.delete(listed);
    }
    sweepAt = beingRead.size * 2;
  }
  beingRead.add(new WeakRef(end));
}
