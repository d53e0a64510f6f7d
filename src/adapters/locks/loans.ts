import type { Claim } from '../../record/claim.js';
import type { Call } from '../intercept.js';

/** For pools, where a release names the item and not the request that got it. */
const loans = new WeakMap<object, Map<unknown, Claim>>();

export function lend(pool: object, item: unknown, claim: Claim): void {
  claim.granted(claim.form === 'guard' ? item : undefined);
  let lent = loans.get(pool);
  if (!lent) loans.set(pool, (lent = new Map()));
  lent.get(item)?.ended();
  lent.set(item, claim);
}

/** Whether the item was seen to be lent. */
export function takeBack(pool: object, item: unknown): boolean {
  const lent = loans.get(pool);
  lent?.get(item)?.ended();
  return lent?.delete(item) ?? false;
}

/** Lends whatever the library resolves its record of a request with. */
export function lendOnResolve(pool: object, request: { resolve(item: unknown): void }, claim: Claim): void {
  const { resolve } = request;
  const value = (item: unknown): void => {
    lend(pool, item, claim);
    resolve.call(request, item);
  };
  Object.defineProperty(request, 'resolve', { value, writable: true, configurable: true });
}

/** A call whose first argument is the item that comes back. */
export function giveBack(call: Call<object>): unknown {
  takeBack(call.self, call.args[0]);
  return call.quietly();
}
