/** A listener on a stream or a child is a wait. None is ever added here, and those of the program are left as they are. */
import type { EventEmitter } from 'node:events';
import type { AnyFunction } from '../../core/patch.js';
import {
  areWaitsRecorded,
  existingNotes,
  hasPeer,
  inletOf,
  isInsideNewPromise,
  isNodeStream,
  type NodeStream,
  noteListener,
  outletOf,
  type WaitTarget,
} from '../../record/streams/index.js';
import { callerOf, siteAbove } from './calls.js';

const EVENTS = new Set(['data', 'readable', 'end', 'drain', 'finish', 'close', 'exit', 'message']);
const CHILD_EVENTS = new Set(['close', 'exit', 'message']);

export function onListener(emitter: EventEmitter, event: string, listener: unknown, entry: AnyFunction): void {
  if (!EVENTS.has(event) || !areWaitsRecorded(emitter)) return;
  const target = targetOf(emitter, event);
  if (target && isWaiting(emitter, event, entry))
    noteListener({ ...target, site: siteAbove(entry) }, emitter, event, listener);
}

/** What it takes for a stream to close. */
export function closingOf(stream: NodeStream): WaitTarget {
  if (!stream._readableState) return { end: inletOf(stream), wants: 'room' };
  return { end: outletOf(stream), wants: hasPeer(stream) ? 'data' : 'end' };
}

/** Node and libraries listen to everything, mostly to tidy up. For a blocked child, any sign of interest will do. */
function isWaiting(emitter: EventEmitter, event: string, entry: AnyFunction): boolean {
  const caller = callerOf(emitter.on, emitter.addListener, entry);
  const isNearChild = existingNotes(emitter)?.isNearChild === true;
  if (caller === 'node') return isNearChild && event === 'data';
  return caller === 'user' || isNearChild || isInsideNewPromise();
}

function targetOf(emitter: EventEmitter, event: string): WaitTarget | undefined {
  const { inlet, kind } = existingNotes(emitter) ?? {};
  if (kind === 'child') return CHILD_EVENTS.has(event) ? { end: inlet!, wants: 'room' } : undefined;
  if (!inlet && !isNodeStream(emitter)) return undefined;
  if (event === 'drain' || event === 'finish') return { end: inletOf(emitter), wants: 'room' };
  if (event === 'close') return closingOf(emitter);
  if (event === 'exit' || event === 'message') return undefined;
  return { end: outletOf(emitter), wants: event === 'end' ? 'end' : 'data' };
}
