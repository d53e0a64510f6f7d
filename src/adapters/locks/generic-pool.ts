import { slot } from '../../core/slot.js';
import { intercept, type ResourceOptions, trackResource } from '../../record/index.js';
import type { LibraryAdapter } from '../adapter.js';
import { basePrototype, hasMethods, isFirstPatch } from '../intercept.js';
import { giveBack, type PoolRequest, watchRequest } from './loans.js';
import { ask, following } from './requests.js';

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
  track(instance) {
    const prototype =
      '_waitingClientsQueue' in instance && hasMethods(instance, 'use') && basePrototype(instance, 'use');
    if (!prototype) return undefined;
    patch(prototype);
    return instance;
  },
};

/** `use` goes through `acquire`, `release` and `destroy`. */
function patch(prototype: object): void {
  if (!isFirstPatch(prototype)) return;
  intercept<Pool>(prototype, {
    acquire(call) {
      const pool = call.self;
      patchQueue(Object.getPrototypeOf(pool._waitingClientsQueue));
      const waitCanEnd = pool._config.acquireTimeoutMillis !== undefined;
      const claim = ask(call, trackResource(pool, POOL), { waitCanEnd });
      call.fill(current, { pool, claim });
      return following(claim, library);
    },
    release: giveBack,
    destroy: giveBack,
    drain: (call) => following(ask(call, trackResource(call.self, POOL), { permits: 'idle' }), library),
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
