/** For pools, where a release names the item and not the request that got it. */
import type { Call, TrackedClaim } from '../record/index.js';

type Loans = Pick<Map<unknown, TrackedClaim>, 'get' | 'delete'> & { set(item: unknown, claim: TrackedClaim): void };

const lentObjects = new WeakMap<object, Loans>();
const lentValues = new WeakMap<object, Loans>();

/** Grants `claim`, until `item` comes back. The item is the guard, unless the library keeps it to itself. */
export function lend(pool: object, item: unknown, claim: TrackedClaim, isGuard = true): void {
  claim.granted(isGuard ? item : undefined);
  const loans = loansLike(pool, item);
  loans.get(item)?.ended();
  loans.set(item, claim);
}

/** Whether the item was seen to be lent. */
export function takeBack(pool: object, item: unknown): boolean {
  const loans = loansLike(pool, item);
  loans.get(item)?.ended();
  return loans.delete(item);
}

/** Intercepts a pool's method whose first argument is the item that comes back. */
export function giveBack(call: Call<object>): void {
  takeBack(call.self, call.args[0]);
  call.asLibrary();
}

/** Objects are held weakly, so that one that the program has dropped can be collected. */
function loansLike(pool: object, item: unknown): Loans {
  const isObject = Object(item) === item;
  const byPool = isObject ? lentObjects : lentValues;
  let loans = byPool.get(pool);
  if (!loans) byPool.set(pool, (loans = isObject ? new WeakMap<object, TrackedClaim>() : new Map()));
  return loans;
}
