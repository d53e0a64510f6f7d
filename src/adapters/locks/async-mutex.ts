/**
 * A request passes through up to three layers (`withTimeout`, `Mutex`, `Semaphore`), all in one synchronous call.
 * The outermost makes the claim, since its promise is the caller's. The innermost ties it to the entry in the queue.
 */
import { observed, observeMethod } from '../../core/patch.js';
import { slot } from '../../core/slot.js';
import { noteUncovered } from '../../core/uncovered.js';
import { isAtLeast } from '../../core/version.js';
import {
  type After,
  asJob,
  type Call,
  followed,
  intercept,
  intercepted,
  type Interceptor,
  isStarted,
  nameOf,
  type ResourceOptions,
  type TrackedClaim,
  type TrackedResource,
  trackResource,
} from '../../record/index.js';
import type { Exports, LibraryAdapter } from '../adapter.js';
import { basePrototype, hasMethods, interceptOnce, isFirstPatch, isPatched } from '../intercept.js';

type Ticket = [value: number, release: () => void];
type Entry = { weight?: number; priority?: number; resolve(ticket: Ticket): void };

interface Semaphore {
  _value: number;
  /** Up to 0.3. */
  _maxConcurrency?: number;
  /** In 0.4, a queue for each weight takes its place. In 0.2 an entry is just its `resolve`. */
  _queue?: (Entry | Entry['resolve'])[];
  _weightedQueues?: Entry[][];
}
type Lock = Semaphore | { _semaphore: Semaphore };

interface Request {
  claim: TrackedClaim;
  resource: TrackedResource;
  permits: number;
  isJob: boolean;
  isQueued: boolean;
}

const library = 'async-mutex';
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

const WATCHED = Symbol('watched');
/** The request that is on its way through the layers. */
const current = slot<Request>();
const isReleasingByGuard = slot<true>();

const patchWithTimeout = (exports: Exports): void =>
  void observeMethod(exports, 'withTimeout', { after: watchTimeouts });

export const asyncMutex: LibraryAdapter = {
  name: library,
  versions: { from: '0.2.6', below: '0.6.0' },
  lacks(version) {
    if (isAtLeast(version, '0.5.0')) return ['_dispatch'];
    return [
      '_dispatchItem',
      ...(isAtLeast(version, '0.4.0') ? [] : ['_newReleaser', 'setValue', 'waitForUnlock', 'cancel']),
    ];
  },
  files: {
    'index.mjs': {
      bindings: { Mutex: 'Mutex', Semaphore: 'Semaphore', withTimeout: 'withTimeout' },
      patch(exports, isLate) {
        patchSemaphore(exports.Semaphore.prototype, isLate);
        patchMutex(exports.Mutex.prototype);
        patchWithTimeout(exports);
      },
    },
    'lib/Semaphore.js': { patch: (exports, isLate) => patchSemaphore(exports.default.prototype, isLate) },
    'lib/Mutex.js': { patch: (exports) => patchMutex(exports.default.prototype) },
    'lib/withTimeout.js': { patch: patchWithTimeout },
  },
  track(instance) {
    if (!hasMethods(instance, 'acquire', 'runExclusive', 'isLocked')) return undefined;
    if (isLock(instance)) {
      const semaphore = semaphoreOf(instance);
      // `track` is meant to be called where the lock is made.
      noteUnused(semaphore);
      patchSemaphore(basePrototype(semaphore, 'acquire')!, true);
      if ('_semaphore' in instance) patchMutex(basePrototype(instance, 'acquire')!);
    } else if (!Object.hasOwn(instance, 'runExclusive')) return undefined;
    else if (!isPatched(instance))
      noteUncovered({ library, why: 'Give track() the lock itself, not withTimeout(lock).' });
    return instance;
  },
};

function patchMutex(prototype: object): void {
  interceptOnce(prototype, waitingMethods());
}

function patchSemaphore(prototype: object, isLate: boolean): void {
  if (!isFirstPatch(prototype)) return;
  intercept(prototype, waitingMethods());
  intercept<Semaphore>(prototype, { release, setValue });
  noticeUnseenHolders(prototype, isLate);
  // With permits to spare, an entry is granted before `acquire` returns: by the first up to 0.4, by the second since.
  intercept<Semaphore>(prototype, {
    _dispatch: (call) => watchNewestEntry(current.value, call.self),
    _dispatchItem: (call) => watchNewestEntry(current.value, call.self, call.args),
  });
}

function watchTimeouts(_: unknown, [lock]: unknown[], limited: object): void {
  if (isLock(lock) && isFirstPatch(limited)) intercept(limited, waitingMethods(lock));
}

/** For a lock, or for the object through which `withTimeout` limits the waits for `timed`. */
function waitingMethods(timed?: Lock): Record<string, Interceptor<Lock>> {
  const request = (call: Call<Lock>, kind: 'guard' | 'job' | 'look'): After => {
    const lock = timed ?? call.self;
    const resource = resourceOf(lock);
    const isJob = kind === 'job';
    const permits: unknown = (hasWeights(lock) ? call.args[isJob ? 1 : 0] : undefined) ?? 1;
    const isValid = typeof permits === 'number' && permits > 0 && (!isJob || typeof call.args[0] === 'function');
    if (current.value?.resource === resource || !isValid) return undefined;
    if (timed) resource.name ??= nameOf(call.self);

    const claim = call.askAsLibrary(resource, {
      form: isJob ? 'job' : 'guard',
      permits,
      waitCanEnd: Boolean(timed),
      overtakes: kind === 'look' && hasWeights(lock) && overtakesQueue(lock, call.args[1]),
    });
    claim.doubt = doubtAbout(lock);
    if (isJob) call.args[0] = asJob(claim, call.args[0]);
    const inner = { claim, resource, permits, isJob, isQueued: kind === 'look' };
    call.fill(current, inner);
    call.onExit = (didThrow) => {
      if (!didThrow) watchNewestEntry(inner, semaphoreOf(lock));
      // It was refused, or a subclass has put it off.
      if (!inner.isQueued) claim.ended();
    };
    return followed;
  };
  return {
    acquire: (call) => request(call, 'guard'),
    runExclusive: (call) => request(call, 'job'),
    waitForUnlock: (call) => request(call, 'look'),
  };
}

function watchNewestEntry(request: Request | undefined, semaphore: Semaphore, dispatched?: Semaphore['_queue']): void {
  if (!request || request.isQueued || request.resource !== resourceOf(semaphore)) return;
  const queue = dispatched ?? semaphore._queue ?? semaphore._weightedQueues![request.permits - 1] ?? [];
  const at = queue.findLastIndex((entry) => !(WATCHED in (typeof entry === 'function' ? entry : entry.resolve)));
  const entry = queue[at];
  if (!entry) return;
  request.isQueued = true;
  if (typeof entry === 'function') queue[at] = granting(request, entry);
  else entry.resolve = granting(request, entry.resolve);
}

function granting({ claim, isJob }: Request, resolve: Entry['resolve']): Entry['resolve'] {
  const grant = observed(resolve, {
    before(_, args) {
      const [value, release] = args[0];
      const guard = intercepted(release, (call) => {
        claim.ended();
        call.asLibrary();
        call.fill(isReleasingByGuard, true);
      });
      args[0] = [value, guard];
      claim.granted(isJob ? undefined : guard);
    },
  });
  return Object.assign(grant, { [WATCHED]: true });
}

function release(call: Call<Semaphore>): void {
  if (isReleasingByGuard.value) return;
  const { _maxConcurrency, _value } = call.self;
  // Up to 0.3 it takes no weight, and does nothing unless it is a locked mutex.
  const permits = _maxConcurrency === undefined ? (call.args[0] ?? 1) : Number(_maxConcurrency === 1 && _value <= 0);
  if (permits > 0) resourceOf(call.self).released(permits);
  call.asLibrary();
}

/** Raising the value past its holders makes it a bucket of tokens, which nobody is expected to give back. */
function setValue(call: Call<Semaphore>): void {
  const resource = resourceOf(call.self);
  if (call.args[0] > call.self._value && resource.holders.size > 0) resource.refilled();
  call.asLibrary();
}

function isLock(value: unknown): value is Lock {
  return Object(value) === value && typeof semaphoreOf(value as Lock)?._value === 'number';
}

function semaphoreOf(lock: Lock): Semaphore {
  return '_semaphore' in lock ? lock._semaphore : lock;
}

function resourceOf(lock: Lock): TrackedResource {
  const semaphore = semaphoreOf(lock);
  let resource = resources.get(semaphore);
  if (!resource) {
    resource = '_semaphore' in lock ? trackResource(lock, MUTEX) : trackResource(lock, SEMAPHORE);
    resources.set(semaphore, resource);
  }
  return resource;
}

function doubtAbout(lock: Lock): string | undefined {
  if (!hasWeights(lock)) return undefined;
  if (!isSeenWhole.has(lock)) isSeenWhole.set(lock, !patchedLate.has(basePrototype(lock, 'acquire')!));
  if (isSeenWhole.get(lock)) return undefined;
  return 'The semaphore is older than the watchdog, and may have holders that were not seen.';
}

/** Only a semaphore since 0.4 has. A mutex takes a priority in their place. */
function hasWeights(lock: Lock): lock is Semaphore {
  return !('_semaphore' in lock) && lock._maxConcurrency === undefined;
}

/** Nobody has held it yet, unless that has been seen. */
function noteUnused(semaphore: Semaphore): void {
  if (!isSeenWhole.has(semaphore)) isSeenWhole.set(semaphore, true);
}

/** `isLate` says that the program had the class before it was patched. */
function noticeUnseenHolders(prototype: object, isLate: boolean): void {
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
function overtakesQueue({ _queue }: Semaphore, priority = 0): boolean {
  return priority > ((_queue?.at(-1) as Entry | undefined)?.priority ?? -Infinity);
}
