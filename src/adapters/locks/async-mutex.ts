/**
 * A request passes through up to three layers (`withTimeout`, `Mutex`, `Semaphore`), all in one synchronous call.
 * The outermost makes the claim, since its promise is the caller's. The innermost ties it to the entry in the queue.
 */
import { type AnyFunction, patchMethod } from '../../core/patch.js';
import { noteUncovered } from '../../core/uncovered.js';
import type { Claim } from '../../record/claim.js';
import { tracker } from '../../record/tracker.js';
import type { Exports, LibraryAdapter } from '../adapter.js';
import { type Around, basePrototype, type Call, hasMethods, intercept, isFirstPatch, isPatched } from '../intercept.js';
import {
  doubtAbout,
  type Entry,
  hasWeights,
  isLock,
  library,
  type Lock,
  noticeConstruction,
  resourceOf,
  seenWhole,
  type Semaphore,
  semaphoreOf,
} from './async-mutex-resources.js';
import { ask, follow, submit, submitJob } from './requests.js';

const WATCHED = Symbol('watched');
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
      const semaphore = semaphoreOf(instance);
      // `track` is meant to be called where the lock is made.
      seenWhole.set(semaphore, seenWhole.get(semaphore) ?? true);
      patchSemaphore(basePrototype(semaphore, 'acquire')!);
      if ('_semaphore' in instance) patchMutex(basePrototype(instance, 'acquire')!);
    } else if (!Object.hasOwn(instance, 'runExclusive')) return undefined;
    else if (!isPatched(instance))
      noteUncovered({ library, why: 'Give track() the lock itself, not withTimeout(lock).' });
    return instance;
  },
};

function patchMutex(prototype: object): void {
  if (isFirstPatch(prototype)) intercept(prototype, waitingMethods());
}

function patchSemaphore(prototype: object): void {
  if (!isFirstPatch(prototype)) return;
  intercept(prototype, waitingMethods());
  intercept<Semaphore>(prototype, { release, setValue });
  noticeConstruction(prototype);
  patchMethod(
    prototype,
    'acquire',
    (acquire) =>
      function (...args) {
        if (!tracker.isStarted()) seenWhole.set(this, false);
        return acquire.apply(this, args);
      },
  );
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
    const permits: unknown = (hasWeights(lock) ? call.args[kind === 'job' ? 1 : 0] : undefined) ?? 1;
    const isValid =
      typeof permits === 'number' && permits > 0 && (kind !== 'job' || typeof call.args[0] === 'function');
    if (current?.claim.resource === resource || !isValid) return call.proceed();
    if (timed) resource.name ??= tracker.nameOf(call.self);

    const claim = ask(call, resource, { form: kind === 'job' ? 'job' : 'guard', permits, waitCanEnd: Boolean(timed) });
    claim.doubt = doubtAbout(lock);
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
  if (!current || current.isQueued || current.claim.resource !== resourceOf(semaphore)) return;
  const { claim } = current;
  const queue = dispatched ?? semaphore._queue ?? semaphore._weightedQueues![(claim.permits as number) - 1] ?? [];
  const at = queue.findLastIndex((entry) => !(WATCHED in (typeof entry === 'function' ? entry : entry.resolve)));
  const entry = queue[at];
  if (!entry) return;
  current.isQueued = true;
  if (typeof entry === 'function') queue[at] = granting(claim, entry);
  else entry.resolve = granting(claim, entry.resolve);
}

function granting(claim: Claim, resolve: Entry['resolve']): Entry['resolve'] {
  const grant: Entry['resolve'] = ([value, release]) => {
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
  return Object.assign(grant, { [WATCHED]: true });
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
