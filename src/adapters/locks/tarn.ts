import type { ResourceOptions } from '../../record/tracked.js';
import { detailOf } from '../../record/promise.js';
import { tracker } from '../../record/tracker.js';
import type { FileAdapter, LibraryAdapter } from '../adapter.js';
import { basePrototype, intercept, isFirstPatch } from '../intercept.js';
import { giveBack, lendOnResolve } from './loans.js';
import { ask, follow, observe, submit } from './requests.js';

interface Pool {
  max: number;
  acquireTimeoutMillis: number;
  pendingAcquires: PendingAcquire[];
  free: unknown[];
}

interface PendingAcquire {
  promise: Promise<unknown>;
  resolve(item: unknown): void;
}

const POOL: ResourceOptions<Pool> = {
  kind: 'pool',
  library: 'tarn',
  capacity: (pool) => pool.max,
  releasedOnlyByGuard: true,
};

/** Tarn's own, and the one that knex gives it. A pool does not remember whether the user chose its timeout. */
const DEFAULT_TIMEOUTS = [30_000, 60_000];

const POOL_FILE: FileAdapter = { patch: ({ Pool }) => patch(Pool.prototype) };

export const tarn: LibraryAdapter = {
  name: 'tarn',
  versions: { from: '3.0.0', below: '4.0.0' },
  files: { 'dist/Pool.js': POOL_FILE, 'lib/Pool.js': POOL_FILE },
  track(instance) {
    const prototype = 'pendingAcquires' in instance && basePrototype(instance, 'numPendingAcquires');
    if (!prototype) return undefined;
    patch(prototype);
    return instance;
  },
};

function patch(prototype: object): void {
  if (!isFirstPatch(prototype)) return;
  intercept<Pool>(prototype, {
    acquire(call) {
      const pool = call.self;
      const resource = tracker.resourceOf(pool, POOL);
      // Knex's adapter makes the requests of knex's pools.
      if (resource.options.library !== POOL.library) return call.proceed();
      const waitCanEnd = !DEFAULT_TIMEOUTS.includes(pool.acquireTimeoutMillis);
      const claim = ask(call, resource, { waitCanEnd });
      const pending = submit<PendingAcquire>(call, claim);
      lendOnResolve(pool, pending, claim);
      follow(claim, pending.promise);
      return pending;
    },
    _doAcquire(call) {
      const { pendingAcquires, free } = call.self;
      const restorers = pendingAcquires.slice(0, free.length).map(setAsideCatch);
      try {
        return call.proceed();
      } finally {
        for (const restore of restorers) restore();
      }
    },
    release: giveBack,
    destroy: (call) => observe(call, tracker.resourceOf(call.self, POOL), { permits: 'idle' }),
  });
}

/** Tarn is about to add a `catch` to the caller's promise. The item flows through it, but that makes it no holder. */
function setAsideCatch(pending: { promise: Pick<Promise<unknown>, 'catch'> }): () => void {
  const { promise } = pending;
  const restore = (): void => void (pending.promise = promise);
  pending.promise = {
    catch(handler) {
      restore();
      const derived = promise.catch(handler);
      const record = tracker.recordOf(derived);
      if (record) detailOf(record).isLibrarys = true;
      return derived;
    },
  };
  return restore;
}
