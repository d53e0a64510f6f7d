/** For pools, where a release names the item and not the request that got it. */
import { type Call, intercept, type TrackedClaim } from '../../record/index.js';
import { isFirstPatch } from '../intercept.js';

export interface PoolRequest<Pool extends object = object> {
  pool: Pool;
  claim: TrackedClaim;
}

/** By pool and item. Objects are held weakly, so that one that the program has dropped can be collected. */
const lentObjects = new WeakMap<object, WeakMap<WeakKey, TrackedClaim>>();
const lentValues: typeof lentObjects = new WeakMap();
/** generic-pool and tarn both keep an object for each request, and answer through its `resolve` and `reject`. */
export const poolRequests = new WeakMap<object, PoolRequest>();

/** Grants `claim`, until `item` comes back. */
export function lend(pool: object, item: unknown, claim: TrackedClaim): void {
  takeBack(pool, item);
  claim.granted(item);
  loansLike(pool, item).set(item as WeakKey, claim);
}

/** Whether the item was seen to be lent. */
export function takeBack(pool: object, item: unknown): boolean {
  const loans = loansLike(pool, item);
  loans.get(item as WeakKey)?.ended();
  return loans.delete(item as WeakKey);
}

/** Intercepts a pool's method whose first argument is the item that comes back. */
export function giveBack(call: Call<object>): void {
  takeBack(call.self, call.args[0]);
  call.asLibrary();
}

/** Lends whatever the library resolves `pending` with. `rejection` is what a `reject` means in this library. */
export function watchRequest(pending: object, request: PoolRequest, rejection: 'timedOut' | 'ended'): void {
  poolRequests.set(pending, request);
  const prototype = Object.getPrototypeOf(pending) as object;
  if (!isFirstPatch(prototype)) return;
  intercept<object>(prototype, {
    resolve(call) {
      const answered = poolRequests.get(call.self);
      if (answered) lend(answered.pool, call.args[0], answered.claim);
    },
    reject(call) {
      const claim = poolRequests.get(call.self)?.claim;
      if (claim?.state === 'waiting') claim[rejection]();
    },
  });
}

function loansLike(pool: object, item: unknown): WeakMap<WeakKey, TrackedClaim> {
  const byPool = Object(item) === item ? lentObjects : lentValues;
  let loans = byPool.get(pool);
  if (!loans) byPool.set(pool, (loans = byPool === lentObjects ? new WeakMap() : new Map()));
  return loans;
}
