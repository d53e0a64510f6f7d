import { executionAsyncResource } from 'node:async_hooks';
import { syncBuiltinESMExports } from 'node:module';
import timers from 'node:timers';
import timerPromises from 'node:timers/promises';
import { now } from '../../core/clock.js';
import type { AnyFunction } from '../../core/patch.js';
import { awaits } from './awaits.js';
import { noteHandle } from './handles.js';
import { currentOwner } from './sources.js';
import { waiterOf } from './stamp.js';
import { afterEachCall, type Undo } from './switch.js';

export function recordTimers(): Undo[] {
  const undos = [
    ...(['setTimeout', 'setInterval'] as const).map(watchTimerFunction),
    afterEachCall(timerPromises, 'setTimeout', (_, [delay], promise) => noteSleep(promise, delay)),
  ];
  syncBuiltinESMExports();
  return [syncBuiltinESMExports, ...undos];
}

function watchTimerFunction(name: 'setTimeout' | 'setInterval'): Undo {
  // The global is left alone if it is somebody's fake.
  const keepGlobal = <T>(change: () => T): T => {
    const isSame = globalThis[name] === timers[name];
    const result = change();
    if (isSame) Reflect.set(globalThis, name, timers[name]);
    return result;
  };
  const undo = keepGlobal(() =>
    afterEachCall(timers, name, (_, [, delay], timer, entry) => noteTimer(timer, delay, entry)),
  );
  return () => keepGlobal(undo);
}

function noteTimer(timer: unknown, delay: unknown, entry: AnyFunction): void {
  if (typeof timer !== 'object' || timer === null) return;
  const origin = noteHandle(timer, entry, delayOf(delay));
  // A timer that sets itself again is one wait that polls.
  const firing = awaits.origins.get(executionAsyncResource());
  if (!firing || !origin.stack[0] || firing.stack[0] !== origin.stack[0]) return;
  origin.since = firing.since;
  origin.repeats = (firing.repeats ?? 1) + 1;
}

function noteSleep(promise: object, delay: unknown): void {
  const waiter = waiterOf(promise);
  waiter.started = [{ origin: { stack: waiter.made, since: now(), owner: currentOwner() }, delayMs: delayOf(delay) }];
}

function delayOf(delay: unknown): number {
  return typeof delay === 'number' && delay >= 1 ? delay : 1;
}
