import { slot } from '../../core/slot.js';
import { followed, intercept, type ResourceOptions, trackResource } from '../../record/index.js';
import type { LibraryAdapter } from '../adapter.js';
import { interceptOnce, isFirstPatch, trackClass } from '../intercept.js';
import { giveBack, type PoolRequest, watchRequest } from './loans.js';

interface Pool {
  _config: { max: number; acquireTimeoutMillis?: number };
  _waitingClientsQueue: object;
}

const library = 'generic-pool';
// A factory at work needs no mention: it only ever runs while fewer than `max` are lent.
const POOL: ResourceOptions<Pool> = {
  kind: 'pool',
  library,
  capacity: (pool) => pool._config.max,
  releasedOnlyByGuard: true,
};

/** The `acquire` that is on the stack. Its request may be granted before it returns. */
const current = slot<PoolRequest<Pool>>();

export const genericPool: LibraryAdapter = {
  name: library,
  versions: { from: '3.4.0', below: '4.0.0' },
  files: { 'lib/Pool.js': { patch: (Pool) => patch(Pool.prototype) } },
  track: trackClass(patch, 'use', '_waitingClientsQueue'),
};

/** `use` goes through `acquire`, `release` and `destroy`. */
function patch(prototype: object): void {
  interceptOnce<Pool>(prototype, {
    acquire(call) {
      const pool = call.self;
      patchQueue(Object.getPrototypeOf(pool._waitingClientsQueue));
      const waitCanEnd = pool._config.acquireTimeoutMillis !== undefined;
      const claim = call.askAsLibrary(trackResource(pool, POOL), { waitCanEnd });
      call.fill(current, { pool, claim });
      return followed;
    },
    release: giveBack,
    destroy: giveBack,
    drain(call) {
      call.askAsLibrary(trackResource(call.self, POOL), { permits: 'idle' });
      return followed;
    },
  });
}

function patchQueue(prototype: object): void {
  if (!isFirstPatch(prototype)) return;
  intercept(prototype, {
    enqueue(call) {
      // The pool rejects a queued request only when its time is up.
      const request = current.value;
      if (request && request.pool._waitingClientsQueue === call.self) watchRequest(call.args[0], request, 'timedOut');
    },
  });
}
