import type { CallSite } from '../../core/call-site.js';
import { slot } from '../../core/slot.js';
import {
  type After,
  type AskOptions,
  type Call,
  resourceOf,
  type ResourceOptions,
  type TrackedResource,
  trackResource,
} from '../../record/index.js';
import { tarn } from '../locks/tarn.js';
import type { Loan } from './connection.js';
import { askForLoan, lendWhenResolved, offerLoan, takeLoan } from './lending.js';

interface Pool {
  max: number;
}

/** A transaction has a client of its own, with no pool. */
export interface Client {
  pool?: Pool;
  config: { acquireConnectionTimeout?: number; pool?: { acquireTimeoutMillis?: number } };
}

const POOL: ResourceOptions<Pool> = { kind: 'pool', library: 'knex', capacity: (pool) => pool.max };
const TIMEOUTS = ['KnexTimeoutError'];

const loans = slot<Loan>();
const resources = new WeakMap<Pool, TrackedResource | undefined>();

/** Nothing for a driver's own pool, or for one that tarn's adapter met first: those are theirs to watch. */
export function poolOf({ pool }: Client): TrackedResource | undefined {
  if (!pool) return undefined;
  if (!resources.has(pool)) {
    resources.set(pool, !resourceOf(pool) && tarn.track!(pool) ? trackResource(pool, POOL) : undefined);
  }
  return resources.get(pool);
}

export function askForConnection(call: Call<unknown>, client: Client, options: AskOptions): Loan | undefined {
  const pool = poolOf(client);
  if (!pool) return undefined;
  const { acquireConnectionTimeout, pool: settings } = client.config;
  options.waitCanEnd = (acquireConnectionTimeout ?? settings?.acquireTimeoutMillis) !== undefined;
  return askForLoan(call, pool, options);
}

/** For a call that asks for a connection at once. With no loan, whatever else it waits for gets `site`. */
export function passDown(call: Call<unknown>, loan: Loan | undefined, site?: CallSite): void {
  if (loan) offerLoan(call, loans, loan);
  call.asLibrary(loan ? undefined : site);
}

export function acquireConnection(call: Call<Client>): After {
  const loan = takeLoan(loans) ?? askForConnection(call, call.self, {});
  if (!loan) return;
  call.asLibrary();
  return (acquiring) => {
    const lent = lendWhenResolved(loan, acquiring, TIMEOUTS);
    return loan.isPromised ? lent : loan.claim.promised(lent);
  };
}
