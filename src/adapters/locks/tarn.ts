import { contained } from '../../core/faults.js';
import {
  follow,
  followed,
  resourceOf,
  type ResourceOptions,
  type TrackedResource,
  trackResource,
} from '../../record/index.js';
import type { FileAdapter, LibraryAdapter } from '../adapter.js';
import { interceptOnce, trackClass } from '../intercept.js';
import { giveBack, poolRequests, watchRequest } from './loans.js';

interface Pool {
  max: number;
  pendingAcquires: PendingAcquire[];
  on(event: 'acquireFail', listener: () => void): void;
}

interface PendingAcquire {
  promise: Promise<unknown>;
  isRejected: boolean;
}

const library = 'tarn';
const POOL: ResourceOptions<Pool> = {
  kind: 'pool',
  library,
  capacity: (pool) => pool.max,
  releasedOnlyByGuard: true,
};

/** The other pools are knex's, whose adapter makes their requests. */
const ownPools = new WeakSet<Pool>();

const POOL_FILE: FileAdapter = { patch: ({ Pool }) => patch(Pool.prototype) };

export const tarn: LibraryAdapter = {
  name: library,
  versions: { from: '3.0.0', below: '4.0.0' },
  files: { 'dist/Pool.js': POOL_FILE, 'lib/Pool.js': POOL_FILE },
  track: trackClass(patch, 'numPendingAcquires', 'pendingAcquires'),
};

function patch(prototype: object): void {
  interceptOnce<Pool>(prototype, {
    acquire(call) {
      const pool = call.self;
      const resource = resourceFor(pool);
      if (!ownPools.has(pool)) return undefined;
      // Every pool has a timeout, and does not remember whether the user chose it.
      const claim = call.askAsLibrary(resource, { waitCanEnd: true });
      return (pending: PendingAcquire) => {
        watchRequest(pending, { pool, claim }, 'ended');
        follow(claim, pending.promise);
      };
    },
    // It adds a `catch` to the caller's promise. The item flows through that, which makes it no holder.
    _doAcquire: (call) => call.asLibrary(),
    release: giveBack,
    destroy(call) {
      call.askAsLibrary(resourceFor(call.self), { permits: 'idle' });
      return followed;
    },
  });
}

function resourceFor(pool: Pool): TrackedResource {
  if (!resourceOf(pool)) {
    ownPools.add(pool);
    pool.on(
      'acquireFail',
      contained('watching tarn failed', () => noteTimeout(pool)),
    );
  }
  return trackResource(pool, POOL);
}

/** Every other failure goes through the request's `reject`, which has ended its claim by now. */
function noteTimeout({ pendingAcquires }: Pool): void {
  for (const pending of pendingAcquires) {
    const claim = pending.isRejected ? poolRequests.get(pending)?.claim : undefined;
    if (claim?.state === 'waiting') return claim.timedOut();
  }
}
