import { type AnyFunction, observed, patchMethod } from '../../core/patch.js';
import { isAtLeast } from '../../core/version.js';
import { asJob, followed, intercepted, resourceOf, type ResourceOptions, trackResource } from '../../record/index.js';
import type { Files, LibraryAdapter } from '../adapter.js';
import { disguised, hasMethods } from '../intercept.js';
import { ConcurrencyHistory, discardJobs } from './queues.js';

interface Limit extends AnyFunction {
  activeCount: number;
  pendingCount: number;
  concurrency?: number;
  clearQueue: AnyFunction;
  map?: AnyFunction;
}

const library = 'p-limit';
const LIMITER: ResourceOptions<Limit> = {
  kind: 'limiter',
  library,
  // Older versions do not tell. It matters only while jobs wait, and then every slot is in use.
  capacity: (limit) => limit.concurrency ?? Math.max(1, limit.activeCount),
};

const ES_MODULE: Files = {
  'index.js': {
    bindings: { default: 'pLimit' },
    patch: (exports) => void patchMethod(exports, 'default', watchFactory),
  },
};
const COMMON_JS: Files = {
  'index.js': {
    patch(original) {
      const factory = disguised(watchFactory(original), original);
      return original.default === original ? Object.assign(factory, { default: factory }) : factory;
    },
  },
};

export const pLimit: LibraryAdapter = {
  name: library,
  versions: { from: '2.3.0', below: '8.0.0' },
  missedIfLate: 'its limiters are not watched',
  files: (version) => (isAtLeast(version, '4.0.0') ? ES_MODULE : COMMON_JS),
  track: (instance) => (isLimit(instance) ? standIn(instance) : undefined),
};

function watchFactory(factory: AnyFunction): AnyFunction {
  return observed(factory, { replace: (_, __, limit) => (isLimit(limit) ? standIn(limit) : limit) });
}

function isLimit(value: unknown): value is Limit {
  return typeof value === 'function' && 'activeCount' in value && hasMethods(value, 'clearQueue');
}

/** A limiter is a closure with nothing to patch, so the program gets another function in its place. */
function standIn(limit: Limit): Limit {
  if (resourceOf(limit)) return limit;
  const history = new ConcurrencyHistory();
  const watched = intercepted(limit, (call) => {
    const [job] = call.args;
    if (typeof job !== 'function') return undefined;
    const claim = call.askAsLibrary(resource, { form: 'job' });
    claim.doubt = history.doubtAt(limit.concurrency);
    call.args[0] = asJob(claim, job);
    return followed;
  }) as Limit;
  const resource = trackResource(watched, LIMITER);
  const clearQueue = intercepted(limit.clearQueue, (call) => {
    discardJobs(resource, limit.pendingCount);
    call.asLibrary();
  });
  // Programs make a limiter for each batch, so this must be cheap. Each `value` has the name and length of the library's.
  const properties = Object.getOwnPropertyDescriptors<object>(limit) as PropertyDescriptorMap;
  properties.clearQueue = { value: () => clearQueue() };
  if (limit.map)
    properties.map = {
      value: (items: Iterable<unknown>, job: AnyFunction) => map(watched, items, job) ?? limit.map!([], job),
    };
  return Object.defineProperties(watched, properties);
}

/** The library's `map` may call the limiter that it closed over, where its jobs would go unseen. Nothing for no items. */
function map(limit: Limit, items: Iterable<unknown>, job: AnyFunction): Promise<unknown> | undefined {
  const results: Promise<unknown>[] = [];
  try {
    Array.from(items, (item, index) => results.push(limit(job, item, index)));
  } catch (error) {
    // The caller hears of the iterator's error, and of no other.
    void Promise.allSettled(results);
    return Promise.reject(error);
  }
  if (!results[0]) return undefined;
  // Under Jest the library has a realm of its own. The outer promise takes as many turns as its async function.
  const LibrarysPromise = results[0].constructor as PromiseConstructor;
  return new LibrarysPromise((resolve) => resolve(LibrarysPromise.all(results)));
}
