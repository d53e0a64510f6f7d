/** Notes the line that makes each timer, socket, child and the like. */
import { captureSite } from '../../core/call-site.js';
import { now } from '../../core/clock.js';
import type { AnyFunction } from '../../core/patch.js';
import { TokenBucket } from '../../core/site-budget.js';
import { elapsed } from '../../core/timers.js';
import { awaits, type Origin } from './awaits.js';
import { executorOn } from './executors.js';
import { latestCallBehind, noteLibraryCall } from './library-calls.js';
import { programFrames } from './origin.js';
import { currentOwner } from './sources.js';
import { isRecording } from './switch.js';

/** `fetch` is some twenty frames above its socket. */
const DEPTH = 40;
const MAX_STARTED = 4;
const MAX_SPAWNED = 1000;
/** A stack this deep costs about 50 µs. Past the burst, a program that does little but set timers pays about 5%. */
const budget = new TokenBucket(20_000, 1);
/** For the few handles that are noted at every trace, at a thousandth of a core. */
const serviceBudget = new TokenBucket(256, 0.02);

/** `above` is the function that the program called. `delayMs` is for a timer. */
export function noteHandle(subject: object, above: AnyFunction, delayMs?: number): Origin | undefined {
  if (!(isRecording() ? budget.take(elapsed()) : serviceBudget.takeUnlessCrowded(elapsed()))) return undefined;
  const site = captureSite(DEPTH, above);
  noteLibraryCall(site);
  const origin: Origin = {
    stack: programFrames(site),
    calledAt: latestCallBehind(site),
    since: now(),
    owner: currentOwner(),
  };
  awaits.origins.set(subject, origin);
  const waiter = executorOn(site.places ?? [])?.waiter;
  if (waiter && (waiter.started ??= []).length < MAX_STARTED) {
    waiter.started.push({ subject: new WeakRef(subject), origin, delayMs });
  }
  return origin;
}

/** Node lists neither its workers, nor the children that have exited and left their pipes open. */
export function noteSpawned(subject: object, above: AnyFunction): void {
  const { spawned } = awaits;
  if (spawned.size >= MAX_SPAWNED) for (const known of spawned) if (!known.deref()) spawned.delete(known);
  if (spawned.size < MAX_SPAWNED) spawned.add(new WeakRef(subject));
  noteHandle(subject, above);
}

/** `heir` carries on what `subject` began, as a socket does a request. */
export function passOrigin(subject: object, heir: object): void {
  const origin = awaits.origins.get(subject);
  if (origin) awaits.origins.set(heir, origin);
  else awaits.origins.delete(heir);
}

export function noteBodyBytes(response: object, bytes: number): void {
  awaits.bodyBytes.set(response, (awaits.bodyBytes.get(response) ?? 0) + bytes);
}
