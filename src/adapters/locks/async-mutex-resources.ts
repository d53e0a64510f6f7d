import { observeMethod } from '../../core/patch.js';
import { isStarted, type ResourceOptions, type TrackedResource, trackResource } from '../../record/index.js';
import { basePrototype } from '../intercept.js';

type Ticket = [value: number, release: () => void];
export type Entry = { weight?: number; priority?: number; resolve(ticket: Ticket): void };

export interface Semaphore {
  _value: number;
  /** Up to 0.3. */
  _maxConcurrency?: number;
  /** In 0.4, a queue for each weight takes its place. In 0.2 an entry is just its `resolve`. */
  _queue?: (Entry | Entry['resolve'])[];
  _weightedQueues?: Entry[][];
}
export type Lock = Semaphore | { _semaphore: Semaphore };

export const library = 'async-mutex';
const MUTEX: ResourceOptions<{ _semaphore: Semaphore }> = {
  kind: 'mutex',
  library,
  capacity: (mutex, held) => Math.max(1, mutex._semaphore._value + held),
};
const SEMAPHORE: ResourceOptions<Semaphore> = {
  kind: 'semaphore',
  library,
  capacity: (semaphore, held) => semaphore._maxConcurrency ?? Math.max(0, semaphore._value + held),
  // Since 0.5 nobody overtakes the first in line.
  firstWants: (semaphore) => (semaphore._queue?.[0] as Entry | undefined)?.weight ?? 0,
};

const resources = new WeakMap<Semaphore, TrackedResource>();
/** Since 0.4 a semaphore knows only what is free, so its capacity is certain only if every holder was seen. */
const isSeenWhole = new WeakMap<Semaphore, boolean>();
const patchedLate = new WeakSet<object>();

export function isLock(value: unknown): value is Lock {
  return Object(value) === value && typeof semaphoreOf(value as Lock)?._value === 'number';
}

export function semaphoreOf(lock: Lock): Semaphore {
  return '_semaphore' in lock ? lock._semaphore : lock;
}

export function resourceOf(lock: Lock): TrackedResource {
  const semaphore = semaphoreOf(lock);
  let resource = resources.get(semaphore);
  if (!resource) {
    resource = '_semaphore' in lock ? trackResource(lock, MUTEX) : trackResource(lock, SEMAPHORE);
    resources.set(semaphore, resource);
  }
  return resource;
}

export function doubtAbout(lock: Lock): string | undefined {
  if (!hasWeights(lock)) return undefined;
  if (!isSeenWhole.has(lock)) isSeenWhole.set(lock, !patchedLate.has(basePrototype(lock, 'acquire')!));
  if (isSeenWhole.get(lock)) return undefined;
  return 'The semaphore is older than the watchdog, and may have holders that were not seen.';
}

/** Only a semaphore since 0.4 has. A mutex takes a priority in their place. */
export function hasWeights(lock: Lock): lock is Semaphore {
  return !('_semaphore' in lock) && lock._maxConcurrency === undefined;
}

/** Nobody has held it yet, unless that has been seen. */
export function noteUnused(semaphore: Semaphore): void {
  if (!isSeenWhole.has(semaphore)) isSeenWhole.set(semaphore, true);
}

/** `isLate` says that the program had the class before it was patched. */
export function noticeUnseenHolders(prototype: object, isLate: boolean): void {
  // `track` may patch it before any watchdog runs, and the grants until then go unrecorded.
  observeMethod(prototype, '_newReleaser', { after: (semaphore) => isStarted() || isSeenWhole.set(semaphore, false) });
  if (!('_newReleaser' in prototype) || !isLate) return;
  patchedLate.add(prototype);
  // It is too late to replace the constructor, but that assigns this field. The instance gets the usual property.
  const field = '_weightedWaiters';
  Object.defineProperty(prototype, field, {
    configurable: true,
    set(this: Semaphore, value: unknown) {
      Object.defineProperty(this, field, { value, writable: true, enumerable: true, configurable: true });
      isSeenWhole.set(this, true);
    },
  });
}

/** Whether a wait for free permits may end while the first in line still waits, as one with a higher priority does. */
export function overtakesQueue({ _queue }: Semaphore, priority = 0): boolean {
  return priority > ((_queue?.at(-1) as Entry | undefined)?.priority ?? -Infinity);
}
