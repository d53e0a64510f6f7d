import { executionAsyncResource } from 'node:async_hooks';
import { syncBuiltinESMExports } from 'node:module';
import timers from 'node:timers';
import { captureSite } from '../../core/call-site.js';
import { now } from '../../core/clock.js';
import type { AnyFunction } from '../../core/patch.js';
import { awaits } from './awaits.js';
import { noteHandle } from './handles.js';
import { observe } from './observers.js';
import { programFrames } from './origin.js';
import { currentOwner } from './sources.js';
import { waiterOf } from './stamp.js';
import { afterEachCall, type Undo } from './switch.js';

export const IMMEDIATE_SAMPLE_MS = 20;
const IMMEDIATE_DEPTH = 8;

export function recordTimers(): Undo[] {
  const undo = withGlobal(() => afterEachCall(timers, 'setImmediate', (_, __, ___, entry) => noteImmediate(entry)));
  return [observe('timer', noteTimer), observe('sleep', noteSleep), () => withGlobal(undo)];
}

/** Passes a change of `setImmediate` on to imports, and to the global unless that is somebody's fake. */
function withGlobal<T>(change: () => T): T {
  const isSame = globalThis.setImmediate === timers.setImmediate;
  const result = change();
  if (isSame) Reflect.set(globalThis, 'setImmediate', timers.setImmediate);
  syncBuiltinESMExports();
  return result;
}

function noteTimer(timer: unknown, delay: unknown, entry: AnyFunction): void {
  if (typeof timer !== 'object' || timer === null) return;
  const origin = noteHandle(timer, entry, delayOf(delay));
  // A timer that sets itself again is one wait that polls.
  const firing = awaits.origins.get(executionAsyncResource());
  if (!firing || !origin?.stack[0] || firing.stack[0] !== origin.stack[0]) return;
  origin.since = firing.since;
  origin.repeats = (firing.repeats ?? 1) + 1;
}

/** Only a loop of immediates keeps a process alive, so a sample of them is enough. */
function noteImmediate(entry: AnyFunction): void {
  const since = now();
  if (awaits.immediate && Math.abs(since - awaits.immediate.since) < IMMEDIATE_SAMPLE_MS) return;
  awaits.immediate = { stack: programFrames(captureSite(IMMEDIATE_DEPTH, entry)), since, owner: currentOwner() };
}

function noteSleep(promise: object, delay: unknown): void {
  const waiter = waiterOf(promise);
  waiter.started = [{ origin: { stack: waiter.made, since: now(), owner: currentOwner() }, delayMs: delayOf(delay) }];
}

function delayOf(delay: unknown): number {
  return typeof delay === 'number' && delay >= 1 ? delay : 1;
}
