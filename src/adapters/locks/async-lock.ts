import type { CallSite } from '../../core/call-site.js';
import type { AnyFunction } from '../../core/patch.js';
import type { Claim } from '../../record/claim.js';
import { tracker } from '../../record/tracker.js';
import type { LibraryAdapter } from '../adapter.js';
import { basePrototype, type Call, hasMethods, intercept, isFirstPatch } from '../intercept.js';
import { type KeyedLock, resourceOfKey } from './async-lock-keys.js';
import { ask, ending, follow, isTooDeep, submit } from './requests.js';

interface Limits {
  timeout?: number;
  maxOccupationTime?: number;
  maxExecutionTime?: number;
}

interface Lock extends KeyedLock, Limits {
  domainReentrant: boolean;
}

/** A request for several keys. The library takes each inside the one before, and passes the same options to all. */
interface Batch {
  task: unknown;
  site?: CallSite;
  latest?: Claim;
  promise?: unknown;
}

const batches = new WeakMap<Limits, Batch>();

export const asyncLock: LibraryAdapter = {
  name: 'async-lock',
  versions: { from: '1.2.0', below: '2.0.0' },
  files: { 'lib/index.js': { patch: (AsyncLock) => patch(AsyncLock.prototype) } },
  track(instance) {
    const prototype = hasMethods(instance, 'acquire', 'isBusy') && basePrototype(instance, '_acquireBatch');
    if (!prototype) return undefined;
    patch(prototype);
    return instance;
  },
};

function patch(prototype: object): void {
  if (!isFirstPatch(prototype)) return;
  intercept<Lock>(prototype, {
    acquire(call) {
      const [key, task, third, fourth] = call.args;
      const mayReenter = call.self.domainReentrant && Reflect.get(process, 'domain');
      if (typeof task !== 'function' || mayReenter) return call.proceed();
      const callback = typeof third === 'function' ? third : undefined;
      const options = (callback ? fourth : third) || undefined;
      if (!callback) tracker.watchPromises();
      return (Array.isArray(key) ? acquireAll : acquireOne)(call, callback, options);
    },
  });
}

function acquireAll(call: Call<Lock>, callback: AnyFunction | undefined, options: Limits | undefined): unknown {
  const [keys, task] = call.args;
  const batch: Batch = { task };
  const tagged = Object.create(typeof options === 'object' ? options : null) as Limits;
  batches.set(tagged, batch);
  batch.promise = call.quietly(callback ? [keys, task, callback, tagged] : [keys, task, tagged]);
  if (!callback && batch.latest) follow(batch.latest, batch.promise);
  return batch.promise;
}

function acquireOne(call: Call<Lock>, callback: AnyFunction | undefined, options: Limits | undefined): unknown {
  const [key, task] = call.args;
  const limit = (name: keyof Limits): boolean => Boolean(options?.[name] || call.self[name]);
  const batch = options && batches.get(options);
  // Exactly one parameter selects the callback form.
  const takesDone = task.length === 1;
  const claim = ask(call, resourceOfKey(call.self, key), {
    form: takesDone && (!batch || task === batch.task) ? 'callback' : 'job',
    waitCanEnd: limit('timeout') || limit('maxOccupationTime'),
    holdCanEnd: limit('maxExecutionTime') || limit('maxOccupationTime'),
    site: batch?.site,
  });
  if (batch) joinBatch(batch, claim);

  const withDone = (done: AnyFunction): unknown => {
    if (!isTooDeep()) return start(claim, task, ending(claim, done));
    claim.ended();
    return task(done);
  };
  const watched = takesDone ? withDone : () => start(claim, task);
  if (callback) return submit(call, claim, [key, watched, ending(claim, callback), options]);
  return follow(claim, submit(call, claim, [key, watched, options]));
}

/** The keys taken so far, and the caller, now wait for this one. */
function joinBatch(batch: Batch, claim: Claim): void {
  if (batch.latest) batch.latest.activity = () => ({ drivenBy: [claim] });
  batch.site ??= claim.site;
  batch.latest = claim;
  claim.promised(batch.promise);
}

function start(claim: Claim, task: AnyFunction, done?: AnyFunction): unknown {
  // `maxExecutionTime` takes a key from its holder unseen.
  for (const previous of claim.resource.holding) previous.ended();
  try {
    return claim.run(task, undefined, done ? [done] : [], done);
  } catch (error) {
    claim.ended();
    throw error;
  }
}
