import { type AnyFunction, patchMethod } from '../../core/patch.js';
import type { ResourceOptions } from '../../record/tracked.js';
import { tracker } from '../../record/tracker.js';
import type { Files, LibraryAdapter } from '../adapter.js';
import { disguised, hasMethods, intercepted, isFirstPatch, isPatched } from '../intercept.js';
import { isAtLeast } from '../version.js';
import { noteConcurrency } from './concurrency.js';
import { ask, discardJobs, submitJob } from './requests.js';

type Limit = AnyFunction & { activeCount: number; concurrency?: number; clearQueue: AnyFunction; map?: AnyFunction };

const LIMITER: ResourceOptions<Limit> = {
  kind: 'limiter',
  library: 'p-limit',
  // Older versions do not tell. It matters only while jobs wait, and then every slot is in use.
  capacity: (limit) => limit.concurrency ?? Math.max(1, limit.activeCount),
};

const missedIfLate = 'its limiters are not watched';
const ES_MODULE: Files = {
  'index.js': {
    bindings: { default: 'pLimit' },
    patch: (exports) => void patchMethod(exports, 'default', watchFactory),
    missedIfLate,
  },
};
const COMMON_JS: Files = {
  'index.js': {
    patch(original) {
      const factory = disguised(watchFactory(original), original);
      return original.default === original ? Object.assign(factory, { default: factory }) : factory;
    },
    missedIfLate,
  },
};

export const pLimit: LibraryAdapter = {
  name: 'p-limit',
  versions: { from: '2.3.0', below: '8.0.0' },
  files: (version) => (isAtLeast(version, '4.0.0') ? ES_MODULE : COMMON_JS),
  track: (instance) => (isLimit(instance) ? standIn(instance) : undefined),
};

function watchFactory(factory: AnyFunction): AnyFunction {
  return function (...args) {
    const limit: unknown = factory.apply(this, args);
    return isLimit(limit) ? standIn(limit) : limit;
  };
}

function isLimit(value: unknown): value is Limit {
  return typeof value === 'function' && 'activeCount' in value && hasMethods(value, 'clearQueue');
}

/** A limiter is a closure with nothing to patch, so the program gets another function in its place. */
function standIn(limit: Limit): Limit {
  if (isPatched(limit)) return limit;
  const watched = intercepted(limit, (call) => {
    if (typeof call.args[0] !== 'function') return call.proceed();
    const claim = ask(call, tracker.resourceOf(watched, LIMITER), { form: 'job' });
    return submitJob(call, noteConcurrency(claim, limit.concurrency));
  }) as Limit;
  const clearQueue = intercepted(limit.clearQueue, (call) => {
    discardJobs(tracker.existingResource(watched));
    return call.quietly();
  });
  const properties = Object.getOwnPropertyDescriptors<object>(limit) as PropertyDescriptorMap;
  properties.clearQueue!.value = clearQueue;
  if (limit.map && !String(limit.map).includes('this('))
    properties.map!.value = (items: Iterable<unknown>, job: AnyFunction) => map(watched, items, job);
  isFirstPatch(watched);
  return Object.defineProperties(watched, properties);
}

/** In later versions the library's `map` calls the limiter that it closed over, not `this`, and would go unseen. */
async function map(limit: Limit, items: Iterable<unknown>, job: AnyFunction): Promise<unknown[]> {
  const results: Promise<unknown>[] = [];
  try {
    Array.from(items, (item, index) => results.push(limit(job, item, index)));
    return Promise.all(results);
  } catch (error) {
    // The caller hears of the iterator's error, and of no other.
    void Promise.allSettled(results);
    throw error;
  }
}
