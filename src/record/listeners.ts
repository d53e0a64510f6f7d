/** Notices listeners, which may release a guard. They are left as they are. */
import { EventEmitter, getEventListeners } from 'node:events';
import { type AnyFunction, observeMethod, type Observer } from '../core/patch.js';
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
  observeMethod(prototype, 'addListener', NOTING);
  if (isAlias) prototype.on = prototype.addListener;
  else observeMethod(prototype, 'on', NOTING);
  observeMethod(prototype, 'prependListener', NOTING);
  observeMethod(EventTarget.prototype, 'addEventListener', NOTING);
}

const NOTING: Observer = {
  after(emitter, args, result, entry) {
    if (running.held) noteListener(emitter, args[0], args[1]);
    if (result) observer?.(emitter, args[0], args[1], entry);
    observers.listener?.(emitter, args[0], args[1], entry);
  },
};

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
