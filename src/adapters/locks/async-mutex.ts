/**
 * A request passes through up to three layers (`withTimeout`, `Mutex`, `Semaphore`), all in one synchronous call.
 * The outermost makes the claim, since its promise is the caller's. The innermost ties it to the entry in the queue.
 */
import { type AnyFunction, patchMethod } from '../../core/patch.js';
import { noteUncovered } from '../../core/uncovered.js';
import type { ResourceOptions } from '../../native/adapter.js';
import type { Claim } from '../../native/claim.js';
import type { LibraryResourceOptions, Resource } from '../../native/resource.js';
import { tracker } from '../../native/tracker.js';
import type { Exports, LibraryAdapter } from '../adapter.js';
import { type Around, basePrototype, type Call, hasMethods, intercept, isFirstPatch, isPatched } from '../intercept.js';
import { ask, follow, heldIn, submit, submitJob } from './requests.js';

type Ticket = [value: number, release: () => void];
type Entry = { weight?: number; resolve(ticket: Ticket): void };

interface Semaphore {
  _value: number;
  /** Up to 0.3. */
  _maxConcurrency?: number;
  /** In 0.4, a queue for each weight takes its place. In 0.2 an entry is just its `resolve`. */
  _queue?: (Entry | Entry['resolve'])[];
  _weightedQueues?: Entry[][];
}
type Lock = Semaphore | { _semaphore: Semaphore };

const library = 'async-mutex';
const MUTEX: ResourceOptions<{ _semaphore: Semaphore }> = {
  kind: 'mutex',
  library,
  capacity: (mutex) => Math.max(1, mutex._semaphore._value + heldIn(mutex)),
};
const SEMAPHORE: LibraryResourceOptions<Semaphore> = {
  kind: 'semaphore',
  library,
  capacity: (semaphore) => semaphore._maxConcurrency ?? Math.max(0, semaphore._value + heldIn(semaphore)),
  // Since 0.5 nobody overtakes the first in line.
  headWants: (semaphore) => (semaphore._queue?.[0] as Entry | undefined)?.weight ?? 0,
};

const resources = new WeakMap<Semaphore, Resource>();
const watchedEntries = new WeakSet<object>();
/** The request that is on its way through the layers. */
let current: { claim: Claim; isQueued: boolean } | undefined;
let isReleasingByGuard = false;

const patchWithTimeout = (exports: Exports): void => void patchMethod(exports, 'withTimeout', watchTimeouts);

export const asyncMutex: LibraryAdapter = {
  name: library,
  versions: { from: '0.2.6', below: '0.6.0' },
  files: {
    'index.mjs': {
      bindings: { Mutex: 'Mutex', Semaphore: 'Semaphore', withTimeout: 'withTimeout' },
      patch(exports) {
        patchSemaphore(exports.Semaphore.prototype);
        patchMutex(exports.Mutex.prototype);
        patchWithTimeout(exports);
      },
    },
    'lib/Semaphore.js': { patch: (exports) => patchSemaphore(exports.default.prototype) },
    'lib/Mutex.js': { patch: (exports) => patchMutex(exports.default.prototype) },
    'lib/withTimeout.js': { patch: patchWithTimeout },
  },
  track(instance) {
    if (!hasMethods(instance, 'acquire', 'runExclusive', 'isLocked')) return undefined;
    if (isLock(instance)) {
      patchSemaphore(basePrototype(semaphoreOf(instance), 'acquire')!);
      if ('_semaphore' in instance) patchMutex(basePrototype(instance, 'acquire')!);
    } else if (!Object.hasOwn(instance, 'runExclusive')) return undefined;
    else if (!isPatched(instance))
      noteUncovered({ library, why: 'Give track() the lock itself, not withTimeout(lock).' });
    return instance;
  },
};

function isLock(value: unknown): value is Lock {
  return Object(value) === value && typeof semaphoreOf(value as Lock)?._value === 'number';
}

function semaphoreOf(lock: Lock): Semaphore {
  return '_semaphore' in lock ? lock._semaphore : lock;
}

function resourceOf(lock: Lock): Resource {
  const semaphore = semaphoreOf(lock);
  let resource = resources.get(semaphore);
  if (!resource) {
    resource = '_semaphore' in lock ? tracker.resourceOf(lock, MUTEX) : tracker.resourceOf(lock, SEMAPHORE);
    resources.set(semaphore, resource);
  }
  return resource;
}

function patchMutex(prototype: object): void {
  if (isFirstPatch(prototype)) intercept(prototype, waitingMethods());
}

function patchSemaphore(prototype: object): void {
  if (!isFirstPatch(prototype)) return;
  intercept(prototype, waitingMethods());
  intercept<Semaphore>(prototype, { release, setValue });
  // With permits to spare, an entry is granted before `acquire` returns: by the first up to 0.4, by the second since.
  intercept<Semaphore>(prototype, {
    _dispatch: (call) => (watchNewestEntry(call.self), call.proceed()),
    _dispatchItem: (call) => (watchNewestEntry(call.self, call.args), call.proceed()),
  });
}

function watchTimeouts(withTimeout: AnyFunction): AnyFunction {
  return function (...args) {
    const limited = withTimeout.apply(this, args) as object;
    if (isLock(args[0]) && isFirstPatch(limited)) intercept(limited, waitingMethods(args[0]));
    return limited;
  };
}

/** For a lock, or for the object through which `withTimeout` limits the waits for `timed`. */
function waitingMethods(timed?: Lock): Record<string, Around<Lock>> {
  const request = (call: Call<Lock>, kind: 'guard' | 'job' | 'look'): unknown => {
    const lock = timed ?? call.self;
    const resource = resourceOf(lock);
    // Only a semaphore that does not know its capacity has weights. A mutex takes a priority in their place.
    const hasWeights = !('_semaphore' in lock) && lock._maxConcurrency === undefined;
    const permits: unknown = (hasWeights ? call.args[kind === 'job' ? 1 : 0] : undefined) ?? 1;
    const isValid =
      typeof permits === 'number' && permits > 0 && (kind !== 'job' || typeof call.args[0] === 'function');
    if (current?.claim.resource === resource || !isValid) return call.proceed();
    if (timed) resource.name ??= tracker.nameOf(call.self);

    const claim = ask(call, resource, { form: kind === 'job' ? 'job' : 'guard', permits, waitCanEnd: Boolean(timed) });
    const outer = current;
    current = { claim, isQueued: kind === 'look' };
    try {
      const promise = kind === 'job' ? submitJob(call, claim) : follow(claim, submit(call, claim));
      watchNewestEntry(semaphoreOf(lock));
      return promise;
    } finally {
      // It was refused, or a subclass has put it off.
      if (!current.isQueued) claim.ended();
      current = outer;
    }
  };
  return {
    acquire: (call) => request(call, 'guard'),
    runExclusive: (call) => request(call, 'job'),
    waitForUnlock: (call) => request(call, 'look'),
  };
}

function watchNewestEntry(semaphore: Semaphore, dispatched?: Semaphore['_queue']): void {
  if (!current || current.isQueued || current.claim.resource !== resources.get(semaphore)) return;
  const { claim } = current;
  const queue = dispatched ?? semaphore._queue ?? semaphore._weightedQueues![(claim.permits as number) - 1] ?? [];
  const at = queue.findLastIndex((entry) => !watchedEntries.has(entry));
  const entry = queue[at];
  if (!entry) return;
  current.isQueued = true;
  if (typeof entry === 'function') queue[at] = granting(claim, entry);
  else entry.resolve = granting(claim, entry.resolve);
  watchedEntries.add(queue[at]!);
}

function granting(claim: Claim, resolve: Entry['resolve']): Entry['resolve'] {
  return ([value, release]) => {
    const guard = (): void => {
      claim.ended();
      isReleasingByGuard = true;
      try {
        tracker.quietly(release);
      } finally {
        isReleasingByGuard = false;
      }
    };
    claim.granted(claim.form === 'guard' ? guard : undefined);
    resolve([value, guard]);
  };
}

function release(call: Call<Semaphore>): unknown {
  if (isReleasingByGuard) return call.proceed();
  const { _maxConcurrency, _value } = call.self;
  // Up to 0.3 it takes no weight, and does nothing unless it is a locked mutex.
  const permits = _maxConcurrency === undefined ? (call.args[0] ?? 1) : Number(_maxConcurrency === 1 && _value <= 0);
  if (permits > 0) resourceOf(call.self).released(permits);
  return call.quietly();
}

/** Raising the value past its holders makes it a bucket of tokens, which nobody is expected to give back. */
function setValue(call: Call<Semaphore>): unknown {
  const resource = resourceOf(call.self);
  if (call.args[0] > call.self._value && resource.holding.size > 0) {
    resource.seen.asSignal = true;
    for (const claim of resource.holding) if (claim.form === 'guard') claim.ended();
  }
  return call.quietly();
}
