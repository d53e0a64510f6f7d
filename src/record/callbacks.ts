/** Notices timers and listeners, which may end a wait or release a guard. Their callbacks are left as they are. */
import { EventEmitter, getEventListeners } from 'node:events';
import { syncBuiltinESMExports } from 'node:module';
import timers from 'node:timers';
import timerPromises from 'node:timers/promises';
import { type AnyFunction, patchMethod } from '../core/patch.js';
import { timerLinks } from '../core/timer-links.js';
import { noteAlarm } from './alarms.js';
import { type HandOff, noteHandOff } from './hand-offs.js';
import { hooks } from './hooks.js';
import { detailOf, recordOf, type Timer } from './promise.js';
import { promiseBeingMade, running } from './running.js';

/** Called before the program can keep a reference to the originals. */
export function watchTimers(): void {
  for (const [method, type] of [
    ['setTimeout', 'timer'],
    ['setInterval', 'interval'],
  ] as const) {
    const isNodes = globalThis[method] === timers[method];
    patchMethod(
      timers,
      method,
      (original) =>
        function (...args) {
          const timer = original.apply(this, args) as Exclude<Timer, 'own'>;
          timerLinks.listener?.(timer, args[0]);
          if (hooks.on || running.scope) noteTimer(timer, type);
          if (hooks.on && type === 'timer' && !isLibraryRunning()) noteAlarm(timer, args[1]);
          return timer;
        },
    );
    if (isNodes) Reflect.set(globalThis, method, timers[method]);
  }
  patchMethod(
    timerPromises,
    'setTimeout',
    (original) =>
      function (...args) {
        const promise = original.apply(this, args) as Promise<unknown>;
        const record = recordOf(promise);
        if (record) detailOf(record).timer = 'own';
        return promise;
      },
  );
  syncBuiltinESMExports();
}

/** Inside `quietly`, and not in a job that it has called back. */
function isLibraryRunning(): boolean {
  return running.isolation > 0 && running.scope === undefined;
}

function noteTimer(timer: Exclude<Timer, 'own'>, type: 'timer' | 'interval'): void {
  const maker = promiseBeingMade() ?? running.adopter ?? running.actor;
  if (!maker && type === 'timer') running.strayTimer = timer;
  else if (maker && type === 'timer' && !maker.settled) detailOf(maker).timer = timer;
  noteHandOff(running.scope, timer, () => ({ type, timer: new WeakRef(timer) }));
}

export function watchListeners(): void {
  const noting = (original: AnyFunction): AnyFunction =>
    function () {
      // eslint-disable-next-line prefer-rest-params -- every server calls this many times a request, and V8 forwards `arguments` for free
      const args = arguments;
      if (running.scope) noteListener(this, args[0], args[1]);
      return Reflect.apply(original, this, args);
    };
  patchListening(noting);
  patchMethod(EventTarget.prototype, 'addEventListener', noting);
}

function noteListener(source: EventEmitter | EventTarget, event: string, listener: unknown): void {
  noteHandOff(running.scope, listener, () => listenerOn(source, event, listener));
}

/** Wraps every way of adding a listener to an EventEmitter. `once` goes through these. */
export function patchListening(wrap: (original: AnyFunction) => AnyFunction): void {
  const { prototype } = EventEmitter;
  const isAlias = prototype.on === prototype.addListener;
  patchMethod(prototype, 'addListener', wrap);
  if (isAlias) prototype.on = prototype.addListener;
  else patchMethod(prototype, 'on', wrap);
  patchMethod(prototype, 'prependListener', wrap);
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
