import type { Claim } from '../../record/claim.js';
import type { Call } from '../intercept.js';
import { lend as lendItem, takeBack } from '../loans.js';

export { takeBack };

export function lend(pool: object, item: unknown, claim: Claim): void {
  lendItem(pool, item, claim, claim.form === 'guard');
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
