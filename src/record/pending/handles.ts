/** Notes the line that makes each timer, socket, child and the like. */
import { captureSite } from '../../core/call-site.js';
import { now } from '../../core/clock.js';
import type { AnyFunction } from '../../core/patch.js';
import { TokenBucket } from '../../core/site-budget.js';
import { elapsed } from '../../core/timers.js';
import { awaits, type Origin } from './awaits.js';
import { executorOn } from './executors.js';
import { programFrames } from './origin.js';
import { currentOwner } from './sources.js';

/** `fetch` is some twenty frames above its socket. */
const DEPTH = 40;
const MAX_STARTED = 4;
const MAX_WORKERS = 1000;
/** A stack this deep costs about 50 µs. Past the burst, a program that does little but set timers pays about 5%. */
const budget = new TokenBucket(20_000, 1);

/** `above` is the function that the program called. `delayMs` is for a timer. */
export function noteHandle(subject: object, above: AnyFunction, delayMs?: number): Origin {
  const site = budget.take(elapsed()) ? captureSite(DEPTH, above) : undefined;
  const origin: Origin = { stack: programFrames(site), since: now(), owner: currentOwner() };
  awaits.origins.set(subject, origin);
  const waiter = executorOn(site?.places ?? [])?.waiter;
  if (waiter && (waiter.started ??= []).length < MAX_STARTED) {
    waiter.started.push({ subject: new WeakRef(subject), origin, delayMs });
  }
  return origin;
}

/** Node has no list of its workers. */
export function noteWorker(worker: object, above: AnyFunction): void {
  const { workers } = awaits;
  if (workers.size >= MAX_WORKERS) for (const known of workers) if (!known.deref()) workers.delete(known);
  workers.add(new WeakRef(worker));
  noteHandle(worker, above);
}

/** `heir` carries on what `subject` began, as a socket does a request. */
export function passOrigin(subject: object, heir: object): void {
  const origin = awaits.origins.get(subject);
  if (origin) awaits.origins.set(heir, origin);
}

export function noteBodyBytes(response: object, bytes: number): void {
  awaits.bodyBytes.set(response, (awaits.bodyBytes.get(response) ?? 0) + bytes);
}
