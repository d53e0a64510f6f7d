import { type AnyFunction, observed, observeMethod } from '../../core/patch.js';
import { slot } from '../../core/slot.js';
import { follow, intercepted, type ResourceOptions, type TrackedClaim, trackResource } from '../../record/index.js';
import type { LibraryAdapter } from '../adapter.js';
import { disguised, interceptOnce, trackClass } from '../intercept.js';
import { lend, takeBack } from './loans.js';

interface Deque<T> {
  length: number;
  pop(): T;
  push(item: T): void;
}

interface Sema {
  nrTokens: number;
  free: Deque<unknown>;
  waiting: Deque<{ resolve(token: unknown): void }>;
}

const library = 'async-sema';
const SEMAPHORE: ResourceOptions<Sema> = {
  kind: 'semaphore',
  library,
  // Releasing too often adds tokens.
  capacity: (sema, held) => Math.max(sema.nrTokens, sema.free.length + held),
};
const RATE_LIMIT: ResourceOptions<Sema> = {
  ...SEMAPHORE,
  kind: 'rate limit',
  wayOut: () => 'A timer gives each token back.',
};

/** The `acquire` that is on the stack. It calls `tryAcquire` itself. */
const current = slot<{ sema: Sema; claim: TrackedClaim }>();
const isInRateLimit = slot<true>();

export const asyncSema: LibraryAdapter = {
  name: library,
  versions: { from: '3.0.0', below: '4.0.0' },
  lacks: (version) => (version.startsWith('3.0.') ? ['tryAcquire'] : []),
  files: {
    'lib/index.js': {
      patch(exports) {
        patch(exports.Sema.prototype);
        observeMethod(exports, 'RateLimit', { replace: watchRateLimit });
      },
    },
  },
  track: trackClass(patch, 'nrWaiting', 'nrTokens', 'acquire'),
};

function patch(prototype: object): void {
  interceptOnce<Sema>(prototype, {
    acquire(call) {
      const sema = call.self;
      const claim = call.askAsLibrary(trackResource(sema, isInRateLimit.value ? RATE_LIMIT : SEMAPHORE));
      const queued = sema.waiting.length;
      call.fill(current, { sema, claim });
      return (promise) => {
        if (sema.waiting.length > queued) grantOnResolve(sema, claim);
        // Before 3.1 there is no `tryAcquire` to tell of the token.
        else if (claim.state === 'waiting') claim.granted();
        follow(claim, promise);
      };
    },
    tryAcquire: (call) => (token) => {
      if (token === undefined) return;
      const sema = call.self;
      if (current.value?.sema === sema) grant(sema, token, current.value.claim);
      else {
        const claim = trackResource(sema, SEMAPHORE).ask({ above: call.entry });
        grant(sema, token, claim);
        claim.handedToCaller(isDistinct(token) ? token : undefined);
      }
    },
    release(call) {
      if (!takeBack(call.self, call.args[0])) trackResource(call.self, SEMAPHORE).released();
      call.asLibrary();
    },
  });
}

function grantOnResolve(sema: Sema, claim: TrackedClaim): void {
  const entry = sema.waiting.pop();
  sema.waiting.push(entry);
  entry.resolve = observed(entry.resolve, { before: (_, [token]) => grant(sema, token, claim) });
}

function grant(sema: Sema, token: unknown, claim: TrackedClaim): void {
  if (isDistinct(token)) lend(sema, token, claim);
  else claim.granted();
}

/** The default tokens are all one string, which says nothing of whose it was. */
function isDistinct(token: unknown): boolean {
  return typeof token === 'object' && token !== null;
}

function watchRateLimit(_: unknown, __: unknown, take: AnyFunction): AnyFunction {
  const watched = intercepted(take, (call) => call.fill(isInRateLimit, true));
  return disguised(watched, take);
}
