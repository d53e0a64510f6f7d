/** A listener on a stream or a child is a wait. None is ever added here, and those of the program are left as they are. */
import { EventEmitter } from 'node:events';
import { warnOnce } from '../../core/faults.js';
import type { AnyFunction } from '../../core/patch.js';
import {
  areWaitsRecorded,
  existingNotes,
  hasPeer,
  isInsideNewPromise,
  isNodeStream,
  nodeInlet,
  nodeOutlet,
  type NodeStream,
  noteWait,
  patchListening,
  type WaitTarget,
} from '../../record/streams/index.js';
import { callerOf, siteAbove } from './calls.js';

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
export function closingOf(stream: NodeStream): WaitTarget {
  if (!stream._readableState) return { end: nodeInlet(stream), wants: 'room' };
  return { end: nodeOutlet(stream), wants: hasPeer(stream) ? 'data' : 'end' };
}

function noteListener(emitter: EventEmitter, event: string, added: AnyFunction, entry: AnyFunction): void {
  const target = targetOf(emitter, event);
  // Node makes its stdio streams, with their listeners, inside whichever function first prints.
  if (!target || Object.hasOwn(emitter, '_isStdio')) return;
  const caller = callerOf(emitter.on, emitter.addListener, entry);
  // Node and libraries listen to everything, mostly to tidy up. For a blocked child, any sign of interest will do.
  const isForChild = existingNotes(emitter)?.isNearChild && (caller !== 'node' || event === 'data');
  if (caller !== 'user' && !isForChild && (caller === 'node' || !isInsideNewPromise())) return;
  // `once` adds a wrapper, and is listed by what it wraps.
  const listener = new WeakRef<object>(Object.getOwnPropertyDescriptor(added, 'listener')?.value ?? added);
  noteWait({ ...target, site: siteAbove(entry), isPending: isListening.bind(undefined, event, listener) });
}

function isListening(event: string, listener: WeakRef<object>, emitter: EventEmitter): boolean {
  return EventEmitter.prototype.listeners.call(emitter, event).includes(listener.deref() as AnyFunction);
}

function targetOf(emitter: EventEmitter, event: string): WaitTarget | undefined {
  const { inlet, isChild } = existingNotes(emitter) ?? {};
  if (isChild) return CHILD_EVENTS.has(event) ? { end: inlet!, wants: 'room' } : undefined;
  if (!inlet && !isNodeStream(emitter)) return undefined;
  if (event === 'drain' || event === 'finish') return { end: nodeInlet(emitter), wants: 'room' };
  if (event === 'close') return closingOf(emitter);
  if (event === 'exit' || event === 'message') return undefined;
  return { end: nodeOutlet(emitter), wants: event === 'end' ? 'end' : 'data' };
}
