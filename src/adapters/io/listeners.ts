/** A listener on a stream or a child is a wait. None is ever added here, and those of the program are left as they are. */
import type { EventEmitter } from 'node:events';
import type { AnyFunction } from '../../core/patch.js';
import { FruitlessCaptures } from '../../core/site-budget.js';
import {
  areWaitsRecorded,
  existingNotes,
  hasPeer,
  inletOf,
  isInsideNewPromise,
  isNodeStream,
  listenerIn,
  type NodeStream,
  noteListener,
  outletOf,
  type WaitTarget,
} from '../../record/streams/index.js';
import { callerOf, siteAbove } from './calls.js';

const EVENTS = new Set(['data', 'readable', 'end', 'drain', 'finish', 'close', 'exit', 'message']);
const CHILD_EVENTS = new Set(['close', 'exit', 'message']);
const MAX_LISTENER_TEXT = 2000;

/** The listeners that nobody but Node has ever added. They are nearly all that a busy program adds. */
const addedByNode = new FruitlessCaptures<string>();

export function onListener(emitter: EventEmitter, event: string, listener: unknown, entry: AnyFunction): void {
  if (!EVENTS.has(event) || !areWaitsRecorded(emitter)) return;
  const target = targetOf(emitter, event);
  if (target && isWaiting(emitter, event, listener, entry))
    noteListener({ ...target, site: siteAbove(entry) }, emitter, event, listener);
}

/** What it takes for a stream to close. */
export function closingOf(stream: NodeStream): WaitTarget {
  if (!stream._readableState) return { end: inletOf(stream), wants: 'room' };
  return { end: outletOf(stream), wants: hasPeer(stream) ? 'data' : 'end' };
}

/** Node and libraries listen to everything, mostly to tidy up. For a blocked child, any sign of interest will do. */
function isWaiting(emitter: EventEmitter, event: string, listener: unknown, entry: AnyFunction): boolean {
  const key = keyOf(event, listener);
  const isKnown = key !== undefined && addedByNode.has(key);
  const caller = isKnown ? 'node' : callerOf(emitter.on, emitter.addListener, entry);
  if (key !== undefined && !isKnown) addedByNode.note(key, caller !== 'node');
  const isNearChild = existingNotes(emitter)?.isNearChild === true;
  if (caller === 'node') return isNearChild && event === 'data';
  return caller === 'user' || isNearChild || isInsideNewPromise();
}

/** Node makes its listeners afresh for each stream, so only their text is the same. A native function has none of its own. */
function keyOf(event: string, added: unknown): string | undefined {
  const text = Function.prototype.toString.call(listenerIn(added));
  return text.length < MAX_LISTENER_TEXT && !text.endsWith('[native code] }') ? event + text : undefined;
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
