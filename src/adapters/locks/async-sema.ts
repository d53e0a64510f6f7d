import { type AnyFunction, patchMethod } from '../../core/patch.js';
import type { ResourceOptions } from '../../record/tracked.js';
import type { Claim } from '../../record/claim.js';
import { tracker } from '../../record/tracker.js';
import type { LibraryAdapter } from '../adapter.js';
import { basePrototype, hasMethods, intercept, isFirstPatch } from '../intercept.js';
import { lend, takeBack } from './loans.js';
import { ask, follow, submit } from './requests.js';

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

const SEMAPHORE: ResourceOptions<Sema> = {
  kind: 'semaphore',
  library: 'async-sema',
  // Releasing too often adds tokens.
  capacity: (sema) => Math.max(sema.nrTokens, sema.free.length + (tracker.existingResource(sema)?.holding.size ?? 0)),
};
const RATE_LIMIT: ResourceOptions<Sema> = {
  ...SEMAPHORE,
  kind: 'rate limit',
  wayOut: () => 'A timer gives each token back.',
};

/** The `acquire` that is on the stack. It calls `tryAcquire` itself. */
let current: { sema: Sema; claim: Claim } | undefined;
let isInRateLimit = false;

export const asyncSema: LibraryAdapter = {
  name: 'async-sema',
  versions: { from: '3.0.0', below: '4.0.0' },
  files: {
    'lib/index.js': {
      patch(exports) {
        patch(exports.Sema.prototype);
        patchMethod(exports, 'RateLimit', watchRateLimits);
      },
    },
  },
  track(instance) {
    const prototype = 'nrTokens' in instance && hasMethods(instance, 'acquire') && basePrototype(instance, 'nrWaiting');
    if (!prototype) return undefined;
    patch(prototype);
    return instance;
  },
};

function patch(prototype: object): void {
  if (!isFirstPatch(prototype)) return;
  intercept<Sema>(prototype, {
    acquire(call) {
      const sema = call.self;
      const claim = ask(call, tracker.resourceOf(sema, isInRateLimit ? RATE_LIMIT : SEMAPHORE));
      const outer = current;
      const queued = sema.waiting.length;
      current = { sema, claim };
      try {
        const promise = submit(call, claim);
        if (sema.waiting.length > queued) grantOnResolve(sema, claim);
        // Before 3.1 there is no `tryAcquire` to tell of the token.
        else if (claim.state === 'waiting') claim.granted();
        return follow(claim, promise);
      } finally {
        current = outer;
      }
    },
    tryAcquire(call) {
      const sema = call.self;
      const token = call.proceed();
      if (token === undefined) return token;
      if (current?.sema === sema) grant(sema, token, current.claim);
      else {
        const claim = ask(call, tracker.resourceOf(sema, SEMAPHORE));
        grant(sema, token, claim);
        claim.keptByCaller(isDistinct(token) ? token : undefined);
      }
      return token;
    },
    release(call) {
      if (!takeBack(call.self, call.args[0])) tracker.resourceOf(call.self, SEMAPHORE).released();
      return call.quietly();
    },
  });
}

function grantOnResolve(sema: Sema, claim: Claim): void {
  const entry = sema.waiting.pop();
  const { resolve } = entry;
  entry.resolve = (token) => {
    grant(sema, token, claim);
    resolve(token);
  };
  sema.waiting.push(entry);
}

function grant(sema: Sema, token: unknown, claim: Claim): void {
  if (isDistinct(token)) lend(sema, token, claim);
  else claim.granted();
}

/** The default tokens are all one string, which says nothing of whose it was. */
function isDistinct(token: unknown): boolean {
  return typeof token === 'object' && token !== null;
}

function watchRateLimits(factory: AnyFunction): AnyFunction {
  return function (...args) {
    const limiter = { take: factory.apply(this, args) as AnyFunction };
    intercept(limiter, {
      take(call) {
        isInRateLimit = true;
        try {
          return call.proceed();
        } finally {
          isInRateLimit = false;
        }
      },
    });
    return limiter.take;
  };
}
