/**
 * Knex asks its pool from deep inside, when the user's call is long gone. So each request is made here, at the public
 * method that leads to it, and passed down to `acquireConnection`.
 */
import { types } from 'node:util';
import { type CallSite, captureSite } from '../../core/call-site.js';
import { now } from '../../core/clock.js';
import type { AnyFunction } from '../../core/patch.js';
import { SiteBudget } from '../../core/site-budget.js';
import { slot } from '../../core/slot.js';
import {
  type Activity,
  type After,
  type AskOptions,
  type Call,
  currentHoldings,
  explain,
  intercept,
  intercepted,
  type Interceptor,
  promisedToCaller,
  resourceOf,
  type ResourceOptions,
  setParts,
  type TrackedClaim,
  type TrackedResource,
  trackResource,
  trustThenable,
  watchWhileQuiet,
} from '../../record/index.js';
import type { FileAdapter, LibraryAdapter } from '../adapter.js';
import { disguised, hasMethods, interceptOnce, isFirstPatch, takeFrom } from '../intercept.js';
import { tarn } from '../locks/tarn.js';
import { IN_FLIGHT, type Loan, NO_SITE, unreadRows } from './connection.js';
import { askForLoan, giveBack, lendWhenResolved, offerLoan, takeLoan } from './lending.js';

interface Pool {
  max: number;
}

/** A transaction has a client of its own, with no pool. */
interface Client {
  pool?: Pool;
  config: { acquireConnectionTimeout?: number; pool?: { acquireTimeoutMillis?: number } };
}

interface Builder {
  client: Client;
  /** Given by `.connection()`. */
  _connection?: unknown;
}

interface Runner {
  client: Client;
  builder: Builder;
}

interface RowStream {
  _events: { data?: unknown };
  _writableState: { needDrain: boolean };
}

/** What the methods of a `knex` or a `trx` forward to. */
interface Context {
  _transaction: AnyFunction;
  withUserParams: AnyFunction;
}

interface Transactor {
  /** Settles on commit or rollback. */
  executionPromise: Promise<unknown>;
}

const POOL: ResourceOptions<Pool> = { kind: 'pool', library: 'knex', capacity: (pool) => pool.max };
const TIMEOUTS = ['KnexTimeoutError'];

/** From a public method to the `acquireConnection` that it calls. */
const loans = slot<Loan>();
const resources = new WeakMap<Pool, TrackedResource | undefined>();

/** Those that make builders or transactions of their own. */
const DIALECTS = 'postgres cockroachdb redshift mysql mysql2 mariadb mssql sqlite3 oracledb'.split(' ');
const CLIENT_FILE: FileAdapter = { patch: (Client) => patchClient(Client.prototype) };
const RUNNER = { run, stream };

/** A builder runs when it is awaited, by which time no frame of the user's is on the stack. */
const builderSites = new WeakMap<object, CallSite>();
/** For builders that have a connection already, and can wait only on that. */
const transactingBudget = new SiteBudget();

/** By transaction, until that asks for its connection. */
const transactionLoans = new WeakMap<object, Loan>();
/** The user gave no callback. Knex then passes its client the `resolve` of the promise that it returns. */
const unmanaged = slot<true>();

export const knex: LibraryAdapter = {
  name: 'knex',
  versions: { from: '1.0.0', below: '4.0.0' },
  files: {
    'lib/client.js': CLIENT_FILE,
    'lib/knex-builder/make-knex.js': {
      patch: (makeKnex) =>
        disguised(
          intercepted(makeKnex, () => watchContext),
          makeKnex,
        ),
    },
    ...Object.fromEntries(DIALECTS.map((dialect) => [`lib/dialects/${dialect}/index.js`, CLIENT_FILE])),
  },
  track(instance) {
    const client: Client | undefined = typeof instance === 'function' ? Reflect.get(instance, 'client') : undefined;
    if (!client || !hasMethods(client, 'queryBuilder', 'acquireConnection')) return undefined;
    for (let link = Object.getPrototypeOf(client); 'runner' in link; link = Object.getPrototypeOf(link)) {
      patchClient(link);
    }
    watchContext(instance as { context: Context });
    if (client.pool) setParts(instance, [client.pool]);
    return instance;
  },
};

/** The base client, or a dialect, which replaces some of its methods. */
function patchClient(prototype: object): void {
  if (!isFirstPatch(prototype)) return;
  const build: Interceptor<Client> = (call) => noteLine(call, call.self);
  const methods = { queryBuilder: build, schemaBuilder: build, raw: build, runner: () => patchRunner, transaction };
  intercept(prototype, Object.fromEntries(Object.entries(methods).filter(([name]) => Object.hasOwn(prototype, name))));
  // Only the base client's: a dialect that has its own calls that one.
  if ('acquireConnection' in Object.getPrototypeOf(prototype)) return;
  intercept<Client>(prototype, { acquireConnection, releaseConnection: giveBack });
}

function noteLine(call: Call<unknown>, client: Client): After {
  // The promises that lead to a request must be seen being made, and a new client's first act is to make a `raw`.
  watchWhileQuiet();
  const pool = poolOf(client);
  const site = pool ? pool.callSite(call.entry) : siteInTransaction(call);
  return (builder) => {
    const prototype = Object.getPrototypeOf(builder);
    if (isFirstPatch(prototype)) intercept<Builder>(prototype, { clone: (call) => noteLine(call, call.self.client) });
    if (site) builderSites.set(builder, site);
  };
}

function siteInTransaction(call: Call<unknown>): CallSite | undefined {
  return transactingBudget.spend(now()) ? captureSite(undefined, call.entry) : undefined;
}

function patchRunner(runner: object): void {
  interceptOnce<Runner>(Object.getPrototypeOf(runner), RUNNER);
}

function askForRunner(call: Call<Runner>, site: CallSite): Loan | undefined {
  const { client, builder } = call.self;
  return builder._connection ? undefined : askForConnection(call, client, { form: 'library', site });
}

function run(call: Call<Runner>): After {
  const site = builderSites.get(call.self.builder);
  trustThenable();
  const loan = askForRunner(call, site ?? NO_SITE);
  passDown(call, loan, site);
  if (!loan) return;
  loan.isForOneQuery = true;
  return promisedToCaller;
}

/** The connection is held until the stream's last row has been read. */
function stream(call: Call<Runner>): After {
  const site = builderSites.get(call.self.builder) ?? captureSite(undefined, call.entry);
  const loan = askForRunner(call, site);
  const [handler] = call.args;
  if (typeof handler === 'function') {
    const holdings = currentHoldings();
    call.args[0] = intercepted(handler, (handling) => {
      if (loan) watchRows(handling.args[0], loan);
      handling.asContinuation(holdings);
    });
  }
  passDown(call, loan, site);
  if (!loan || typeof handler === 'function') return;
  return (rows) => {
    watchRows(rows, loan);
    loan.claim.handedToCaller(rows);
  };
}

function watchRows(rows: RowStream, loan: Loan): void {
  loan.isDescribed = true;
  loan.claim.describe(rows, streamActivity);
  intercept(rows, { _transform: () => loan.claim.progressed() });
}

function streamActivity(rows: RowStream | undefined): Activity {
  return rows && !rows._writableState.needDrain ? IN_FLIGHT : unreadRows(rows);
}

/** Nothing for a driver's own pool, or for one that tarn's adapter met first: those are theirs to watch. */
function poolOf({ pool }: Client): TrackedResource | undefined {
  if (!pool) return undefined;
  if (!resources.has(pool)) {
    resources.set(pool, !resourceOf(pool) && tarn.track!(pool) ? trackResource(pool, POOL) : undefined);
  }
  return resources.get(pool);
}

function askForConnection(call: Call<unknown>, client: Client, options: AskOptions): Loan | undefined {
  const pool = poolOf(client);
  if (!pool) return undefined;
  const { acquireConnectionTimeout, pool: settings } = client.config;
  options.waitCanEnd = (acquireConnectionTimeout ?? settings?.acquireTimeoutMillis) !== undefined;
  return askForLoan(call, pool, options);
}

/** For a call that asks for a connection at once. With no loan, whatever else it waits for gets `site`. */
function passDown(call: Call<unknown>, loan: Loan | undefined, site?: CallSite): void {
  if (loan) offerLoan(call, loans, loan);
  call.asLibrary(loan ? undefined : site);
}

function acquireConnection(call: Call<Client>): After {
  const loan = takeLoan(loans) ?? askForConnection(call, call.self, {});
  if (!loan) return;
  call.asLibrary();
  return (acquiring) => {
    const lent = lendWhenResolved(loan, acquiring, TIMEOUTS);
    return loan.isPromised ? lent : loan.claim.promised(lent);
  };
}

function watchContext(knex: { context: Context }): void {
  if (isFirstPatch(knex.context)) {
    intercept<Context>(knex.context, {
      _transaction: (call) => void (call.args[0] || call.fill(unmanaged, true)),
      withUserParams: () => watchContext,
    });
  }
}

/** A transaction's connection is held by whoever has the `trx`, which can commit or roll back from anywhere. */
function transaction(call: Call<Client>): After {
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
  transactionLoans.set(started, loan);
  const prototype = Object.getPrototypeOf(started);
  if (isFirstPatch(prototype)) intercept<object>(prototype, { acquireConnection: acquireForTransaction });
}

function acquireForTransaction(call: Call<object>): void {
  const loan = transactionLoans.get(call.self);
  if (transactionLoans.delete(call.self)) passDown(call, loan);
}
