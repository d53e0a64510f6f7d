/** A transaction's connection is held by whoever has the `trx`, which can commit or roll back from anywhere. */
import { types } from 'node:util';
import { captureSite } from '../../core/call-site.js';
import type { AnyFunction } from '../../core/patch.js';
import { slot } from '../../core/slot.js';
import {
  type After,
  type Call,
  currentHoldings,
  explain,
  intercept,
  intercepted,
  type Interceptor,
  type TrackedClaim,
  watchWhileQuiet,
} from '../../record/index.js';
import { isFirstPatch, takeFrom } from '../intercept.js';
import type { Loan } from './connection.js';
import { askForConnection, type Client, passDown } from './knex-pool.js';

/** What the methods of a `knex` or a `trx` forward to. */
export interface Context {
  _transaction: AnyFunction;
  withUserParams: AnyFunction;
}

interface Transactor {
  /** Settles on commit or rollback. */
  executionPromise: Promise<unknown>;
}

const loans = new WeakMap<object, Loan>();
/** The user gave no callback. Knex then passes its client the `resolve` of the promise that it returns. */
const unmanaged = slot<true>();

export function watchContext(knex: { context: Context }): void {
  if (isFirstPatch(knex.context)) {
    intercept<Context>(knex.context, {
      _transaction: (call) => void (call.args[0] || call.fill(unmanaged, true)),
      withUserParams: () => watchContext,
    });
  }
}

export function transaction(call: Call<Client>): After {
  const [container, config] = call.args;
  if (typeof container !== 'function') return;
  const form = takeFrom(unmanaged) ? 'guard' : 'callback';
  const site = captureSite(undefined, call.entry);
  watchWhileQuiet();
  const loan = config?.connection ? undefined : askForConnection(call, call.self, { form, site });
  if (form === 'callback') call.args[0] = asWork(container, loan?.claim);
  else if (loan) {
    loan.claim.promisedByCaller(container);
    loan.isPromised = true;
    call.args[0] = intercepted(container, ({ args: [trx] }) => loan.claim.granted(trx));
  }
  call.asLibrary(loan ? undefined : site);
  return loan && ((started) => passDownLater(started, loan));
}

function asWork(container: AnyFunction, claim: TrackedClaim | undefined): AnyFunction {
  const holdings = currentHoldings();
  const asStepOf =
    (trx: Transactor): Interceptor<unknown> =>
    (call) => {
      if (claim) call.asHolder(claim, trx);
      else call.asContinuation(holdings);
      return (work) => explain(trx.executionPromise, work);
    };
  return intercepted(container, (call) => {
    const asStep = asStepOf(call.args[0]);
    const explained = asStep(call)!;
    // A builder that is returned runs only once knex subscribes to it.
    return (work) =>
      types.isPromise(work) || typeof work?.then !== 'function'
        ? explained(work, call)
        : { then: intercepted(work.then.bind(work), asStep) };
  });
}

/** The transaction asks for its connection a microtask after it is made. */
function passDownLater(started: object, loan: Loan): void {
  loans.set(started, loan);
  const prototype = Object.getPrototypeOf(started);
  if (isFirstPatch(prototype)) intercept<object>(prototype, { acquireConnection });
}

function acquireConnection(call: Call<object>): void {
  const loan = loans.get(call.self);
  if (loans.delete(call.self)) passDown(call, loan);
}
