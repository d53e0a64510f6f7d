/** Notices listeners, which may release a guard. They are left as they are. */
import { EventEmitter, getEventListeners } from 'node:events';
import { type AnyFunction, patchMethod } from '../core/patch.js';
import { noteHandOff } from './hand-offs.js';
import { observers } from './pending/observers.js';
import type { HandOff } from './records.js';
import { running } from './running.js';

/** Told of each listener that has just been added to an EventEmitter. `entry` is the method that was called. */
export type ListenerObserver = (emitter: EventEmitter, event: string, listener: unknown, entry: AnyFunction) => void;

let observer: ListenerObserver | undefined;
let isPatched = false;

export function watchListeners(newObserver?: ListenerObserver): void {
  observer ??= newObserver;
  if (isPatched) return;
  isPatched = true;
  // `once` goes through these.
  const { prototype } = EventEmitter;
  const isAlias = prototype.on === prototype.addListener;
  patchMethod(prototype, 'addListener', noting);
  if (isAlias) prototype.on = prototype.addListener;
  else patchMethod(prototype, 'on', noting);
  patchMethod(prototype, 'prependListener', noting);
  patchMethod(EventTarget.prototype, 'addEventListener', noting);
}

function noting(original: AnyFunction): AnyFunction {
  return function entry() {
    // eslint-disable-next-line prefer-rest-params -- every server calls this many times a request, and V8 forwards `arguments` for free
    const args = arguments;
    if (running.held) noteListener(this, args[0], args[1]);
    const result: unknown = Reflect.apply(original, this, args);
    if (result) observer?.(this, args[0], args[1], entry);
    observers.listener?.(this, args[0], args[1], entry);
    return result;
  };
}

function noteListener(source: EventEmitter | EventTarget, event: string, listener: unknown): void {
  noteHandOff(running.held, listener, () => listenerOn(source, event, listener));
}

export function listenerOn(
  source: EventEmitter | EventTarget | undefined,
  event: string,
  added: unknown,
): Extract<HandOff, { type: 'listener' }> {
  if (!source || Object(added) !== added) return { type: 'listener', isAttached: () => false };
  const sourceRef = new WeakRef(source);
  // `once` adds a wrapper, and is listed by what it wraps.
  const listenerRef = new WeakRef((Object.getOwnPropertyDescriptor(added, 'listener')?.value ?? added) as AnyFunction);
  return { type: 'listener', isAttached: isListening.bind(undefined, sourceRef, event, listenerRef) };
}

function isListening(
  sourceRef: WeakRef<EventEmitter | EventTarget>,
  event: string,
  listenerRef: WeakRef<AnyFunction>,
): boolean {
  const source = sourceRef.deref();
  const listener = listenerRef.deref();
  // Node makes its stdio streams, with their listeners, inside whichever function first prints.
  if (!source || !listener || Object.hasOwn(source, '_isStdio')) return false;
  const listeners =
    source instanceof EventTarget
      ? getEventListeners(source, event)
      : EventEmitter.prototype.listeners.call(source, event);
  return listeners.includes(listener);
}
