import type { CallSite } from '../../core/call-site.js';
import type { AnyFunction } from '../../core/patch.js';
import {
  type Activity,
  type After,
  type Call,
  follow,
  followed,
  intercepted,
  nameOf,
  type ResourceOptions,
  type TrackedClaim,
  type TrackedResource,
  trackResource,
  watchWhileQuiet,
} from '../../record/index.js';
import type { LibraryAdapter } from '../adapter.js';
import { interceptOnce, trackClass } from '../intercept.js';
import { ending, watchTask } from './backlog.js';

interface Limits {
  timeout?: number;
  maxOccupationTime?: number;
  maxExecutionTime?: number;
}

interface Lock extends Limits {
  /** Has an entry for each key that is held. */
  queues: Record<PropertyKey, unknown>;
  domainReentrant: boolean;
}

/** A request for several keys. The library takes each inside the one before, and passes the same options to all. */
interface Batch {
  task: unknown;
  site?: CallSite;
  latest?: TrackedClaim;
  promise?: unknown;
}

const library = 'async-lock';
const batches = new WeakMap<Limits, Batch>();

const KEY: ResourceOptions<object> = { kind: 'keyed lock', library, capacity: 1 };
const FIRST_SWEEP = 32;

const keysByLock = new WeakMap<Lock, Keys>();

export const asyncLock: LibraryAdapter = {
  name: library,
  versions: { from: '1.2.0', below: '2.0.0' },
  files: { 'lib/index.js': { patch: (AsyncLock) => patch(AsyncLock.prototype) } },
  track: trackClass(patch, '_acquireBatch', 'acquire', 'isBusy'),
};

function patch(prototype: object): void {
  interceptOnce<Lock>(prototype, {
    acquire(call) {
      const [key, task, third, fourth] = call.args;
      const mayReenter = call.self.domainReentrant && Reflect.get(process, 'domain');
      if (typeof task !== 'function' || mayReenter) return undefined;
      const callback = typeof third === 'function' ? third : undefined;
      const options = (callback ? fourth : third) || undefined;
      if (!callback) watchWhileQuiet();
      return (Array.isArray(key) ? acquireAll : acquireOne)(call, callback, options);
    },
  });
}

function acquireAll(call: Call<Lock>, callback: AnyFunction | undefined, options: Limits | undefined): After {
  const [keys, task] = call.args;
  const batch: Batch = { task };
  const tagged = Object.create(typeof options === 'object' ? options : null) as Limits;
  batches.set(tagged, batch);
  call.args = callback ? [keys, task, callback, tagged] : [keys, task, tagged];
  call.asLibrary();
  if (callback) return undefined;
  return (promise) => {
    batch.promise = promise;
    if (batch.latest) follow(batch.latest, promise);
  };
}

function acquireOne(call: Call<Lock>, callback: AnyFunction | undefined, options: Limits | undefined): After {
  const [key, task] = call.args;
  const has = (limit: keyof Limits): boolean => Boolean(options?.[limit] || call.self[limit]);
  const batch = options && batches.get(options);
  // Exactly one parameter selects the callback form.
  const takesDone = task.length === 1;
  const form = takesDone && (!batch || task === batch.task) ? 'callback' : 'job';
  const limitsOccupation = has('maxOccupationTime');
  const holdCanEnd = has('maxExecutionTime');
  const resource = resourceOfKey(call.self, key);
  const waitCanEnd = limitsOccupation || has('timeout');
  const claim = call.askAsLibrary(resource, { form, waitCanEnd, holdCanEnd, site: batch?.site });
  if (batch) joinBatch(batch, claim);

  const start = (taskCall: Call<unknown>, args: AnyFunction[] = []): void => {
    // `maxExecutionTime` takes a key from its holder unseen.
    for (const previous of resource.holders) previous.ended();
    const hold = (taskCall.claim = limitsOccupation ? holdApart(resource, claim, form) : claim);
    if (takesDone) args[0] = ending(hold, args[0]!);
    taskCall.asHolder(hold, args[0]);
  };
  call.args[1] = takesDone ? watchTask(task, start, () => claim.ended()) : intercepted(task, start);
  if (!callback) return followed;
  call.args[2] = ending(claim, callback);
  return undefined;
}

/** `maxOccupationTime` answers the caller with an error and leaves the key held, so the hold outlives the request. */
function holdApart(resource: TrackedResource, request: TrackedClaim, form: 'job' | 'callback'): TrackedClaim {
  const hold = resource.ask({ form, holdCanEnd: request.holdCanEnd, site: request.site });
  request.ended();
  return hold;
}

/** The keys taken so far, and the caller, now wait for this one. */
function joinBatch(batch: Batch, claim: TrackedClaim): void {
  batch.latest?.describe(claim, waitsForNextKey);
  batch.site ??= claim.site;
  batch.latest = claim;
  claim.promised(batch.promise);
}

function waitsForNextKey(next: TrackedClaim | undefined): Activity | undefined {
  return next && { waitsFor: [next] };
}

/** A resource for each key of one lock. Keys are the user's data, so they stay here and name nothing. */
class Keys {
  readonly #inUse = new Map<PropertyKey, TrackedResource>();
  /** Keys come and go with each request. Reusing their records is cheaper, and keeps what they have learnt. */
  readonly #spare: TrackedResource[] = [];
  #sweepAt = FIRST_SWEEP;

  resourceFor(lock: Lock, key: PropertyKey): TrackedResource {
    let resource = this.#inUse.get(key);
    if (!resource) {
      if (this.#inUse.size >= this.#sweepAt) this.#sweep(lock);
      this.#inUse.set(key, (resource = this.#spare.pop() ?? trackResource({}, KEY)));
    } else if (!lock.queues[key]) endClaims(resource);
    resource.name = nameOf(lock);
    return resource;
  }

  #sweep(lock: Lock): void {
    for (const [key, resource] of this.#inUse) {
      if (lock.queues[key]) continue;
      this.#inUse.delete(key);
      endClaims(resource);
      if (this.#spare.length < FIRST_SWEEP) this.#spare.push(resource);
    }
    this.#sweepAt = Math.max(FIRST_SWEEP, this.#inUse.size * 2);
  }
}

function resourceOfKey(lock: Lock, key: unknown): TrackedResource {
  let keys = keysByLock.get(lock);
  if (!keys) keysByLock.set(lock, (keys = new Keys()));
  return keys.resourceFor(lock, typeof key === 'symbol' ? key : String(key));
}

/** The key is free, so any claim that is left was ended by one of the library's timers. */
function endClaims({ holders, waiters }: TrackedResource): void {
  for (const claim of holders) claim.ended();
  for (const claim of waiters) claim.ended();
}
