/** The steps that the adapters of pools and drivers have in common. */
import { contained } from '../../core/faults.js';
import type { AnyFunction } from '../../core/patch.js';
import type { Slot } from '../../core/slot.js';
import {
  type AskOptions,
  asLibrary,
  type Call,
  currentHoldings,
  intercepted,
  type TrackedClaim,
  type TrackedResource,
} from '../../record/index.js';
import { takeFrom } from '../intercept.js';
import { Connection, type Loan } from './connection.js';

export function askForLoan(call: Call<unknown>, pool: TrackedResource, options: AskOptions): Loan {
  return { claim: call.ask(pool, options), form: options.form ?? 'guard', isForOneQuery: false, isOnOffer: false };
}

/** Passes `loan` to the method that the library is to call before `call` returns. It ends if that does not take it. */
export function offerLoan(call: Call<unknown>, offered: Slot<Loan>, loan: Loan): void {
  loan.isOnOffer = true;
  call.fill(offered, loan);
  call.onExit = () => void (loan.isOnOffer && loan.claim.ended());
}

export function takeLoan(offered: Slot<Loan>): Loan | undefined {
  const loan = takeFrom(offered);
  if (loan) loan.isOnOffer = false;
  return loan;
}

/** For a step of ours that a library calls. What it throws becomes a warning. */
export function asStep<Args extends unknown[]>(step: (...args: Args) => unknown): (...args: Args) => void {
  return contained('watching a connection failed', step);
}

/** A promise like `promise`, which settles one microtask later, once the matching step has seen the outcome. */
export function seenFirst<T>(
  promise: Promise<T>,
  onValue: (value: T) => void,
  onError?: (error: never) => void,
): Promise<T> {
  const [seeValue, seeError] = [asStep(onValue), onError && asStep(onError)];
  const passValue = (value: T): T => (seeValue(value), value);
  const passError = (error: unknown): never => {
    seeError?.(error as never);
    throw error;
  };
  return asLibrary(() => promise.then(passValue, passError));
}

/** For a library whose async method gives a connection. */
export function lendWhenResolved(loan: Loan, acquiring: Promise<object>, timeoutNames: string[]): Promise<object> {
  const onError = (error: Error | undefined): void => {
    if (timeoutNames.includes(error?.name ?? '')) loan.claim.timedOut();
    loan.claim.ended();
  };
  return seenFirst(acquiring, (client) => Connection.of(client).lend(client, loan, client), onError);
}

/** For a pool that calls back with an error or a connection. */
export function lendingCallback(loan: Loan, callback: AnyFunction, timeoutCode?: string): AnyFunction {
  return intercepted(callback, (call) => {
    const [error, client] = call.args as [{ code?: unknown } | undefined, object | undefined];
    if (client) Connection.of(client).lend(client, loan);
    else if (timeoutCode && error?.code === timeoutCode) loan.claim.timedOut();
    else loan.claim.ended();
    if (loan.form === 'callback') call.asHolder(loan.claim, client);
  });
}

/** Intercepts a call whose first argument is the connection that comes back. */
export function giveBack(call: Call<unknown>): void {
  Connection.find(call.args[0])?.takeBack();
  call.asLibrary();
}

/** Callback code carries on with what it holds in the callbacks of its queries. */
export function withHoldings(callback: AnyFunction): AnyFunction {
  const holdings = currentHoldings();
  return holdings ? intercepted(callback, (call) => call.asContinuation(holdings)) : callback;
}

/** For a query that takes a callback last, or else returns a promise. Call it before `asLibrary`. */
export function followCallback({ args }: Call<unknown>, claim: TrackedClaim): void {
  const last = args.length - 1;
  if (typeof args[last] !== 'function') return;
  claim.promisedByCaller(args[last]);
  args[last] = withHoldings(args[last]);
}
