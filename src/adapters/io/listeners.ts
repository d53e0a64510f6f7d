/** A listener on a stream or a child is a wait. None is ever added here, and those of the program are left as they are. */
import type { EventEmitter } from 'node:events';
import { Readable } from 'node:stream';
import { captureSite } from '../../core/call-site.js';
import { warnOnce } from '../../core/faults.js';
import type { AnyFunction } from '../../core/patch.js';
import { listenerOn, patchListening } from '../../record/callbacks.js';
import { tracker } from '../../record/tracker.js';
import { callerOf } from './caller.js';
import { hasPeer, isNodeStream, nodeInlet, nodeOutlet, type NodeStream, ProcessEnd } from './flow/node-ends.js';
import { areWaitsRecorded, existingNotes, SITE_DEPTH } from './flow/notes.js';
import { Wait, type WaitOptions } from './flow/waits.js';

type Target = Pick<WaitOptions, 'end' | 'wants'>;

const EVENTS = new Set(['data', 'readable', 'end', 'drain', 'finish', 'close', 'exit', 'message']);
const CHILD_EVENTS = new Set(['close', 'exit', 'message']);

export function watchListeners(): void {
  patchListening(
    (original) =>
      function entry(this: EventEmitter, ...args) {
        const result: unknown = original.apply(this, args);
        try {
          if (EVENTS.has(args[0]) && areWaitsRecorded(this)) noteListener(this, args[0], args[1], entry);
        } catch (error) {
          warnOnce("watching a stream's listeners failed", error);
        }
        return result;
      },
  );
}

/** What it takes for a stream to close. */
export function closingOf(stream: NodeStream): Target {
  if (!stream._readableState) return { end: nodeInlet(stream), wants: 'room' };
  return { end: nodeOutlet(stream), wants: hasPeer(stream) ? 'data' : 'end' };
}

function noteListener(emitter: EventEmitter, event: string, listener: unknown, entry: AnyFunction): void {
  const target = targetOf(emitter, event);
  if (!target) return;
  const promise = tracker.promiseBeingMade();
  const caller = callerOf(entry, emitter instanceof Readable ? 1 : 0);
  // Node and libraries listen to everything, mostly to tidy up. For a blocked child, any sign of interest will do.
  const isForChild = existingNotes(emitter)?.isNearChild && (caller !== 'node' || event === 'data');
  if (caller !== 'user' && !isForChild && (caller === 'node' || promise?.kind !== 'bare')) return;
  const { isAttached } = listenerOn(emitter, event, listener);
  new Wait({ ...target, site: captureSite(SITE_DEPTH, entry), promise, isPending: isAttached });
}

function targetOf(emitter: EventEmitter, event: string): Target | undefined {
  const inlet = existingNotes(emitter)?.inlet;
  if (inlet instanceof ProcessEnd) return CHILD_EVENTS.has(event) ? { end: inlet, wants: 'room' } : undefined;
  if (!inlet && !isNodeStream(emitter)) return undefined;
  if (event === 'drain' || event === 'finish') return { end: nodeInlet(emitter), wants: 'room' };
  if (event === 'close') return closingOf(emitter);
  if (event === 'exit' || event === 'message') return undefined;
  return { end: nodeOutlet(emitter), wants: event === 'end' ? 'end' : 'data' };
}
