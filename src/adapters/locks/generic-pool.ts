import type { ResourceOptions } from '../../record/tracked.js';
import type { Claim } from '../../record/claim.js';
import { tracker } from '../../record/tracker.js';
import type { LibraryAdapter } from '../adapter.js';
import { basePrototype, hasMethods, intercept, isFirstPatch } from '../intercept.js';
import { giveBack, lendOnResolve } from './loans.js';
import { ask, follow, observe, submit } from './requests.js';

interface Pool {
  _config: { max: number; acquireTimeoutMillis?: number };
  _waitingClientsQueue: object;
}

// A factory at work needs no mention: it only ever runs while fewer than `max` are lent.
const POOL: ResourceOptions<Pool> = {
  kind: 'pool',
  library: 'generic-pool',
  capacity: (pool) => pool._config.max,
  releasedOnlyByGuard: true,
};

/** The `acquire` that is on the stack. Its request may be granted before it returns. */
let current: { pool: Pool; claim: Claim } | undefined;

export const genericPool: LibraryAdapter = {
  name: 'generic-pool',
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
      const claim = ask(call, tracker.resourceOf(pool, POOL), { waitCanEnd });
      const outer = current;
      current = { pool, claim };
      try {
        return follow(claim, submit(call, claim));
      } finally {
        current = outer;
      }
    },
    release: giveBack,
    destroy: giveBack,
    drain: (call) => observe(call, tracker.resourceOf(call.self, POOL), { permits: 'idle' }),
  });
}

function patchQueue(prototype: object): void {
  if (!isFirstPatch(prototype)) return;
  intercept(prototype, {
    enqueue(call) {
      if (current && current.pool._waitingClientsQueue === call.self)
        lendOnResolve(current.pool, call.args[0], current.claim);
      return call.proceed();
    },
  });
}
