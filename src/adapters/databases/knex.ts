/**
 * Knex asks its pool from deep inside, when the user's call is long gone. So each request is made here, at the public
 * method that leads to it, and passed down to `acquireConnection`.
 */
import { type CallSite, captureSite } from '../../core/call-site.js';
import { now } from '../../core/clock.js';
import { SiteBudget } from '../../core/site-budget.js';
import {
  type Activity,
  type After,
  type Call,
  currentHoldings,
  intercept,
  intercepted,
  type Interceptor,
  promisedToCaller,
  setParts,
  trustThenable,
  watchWhileQuiet,
} from '../../record/index.js';
import type { FileAdapter, LibraryAdapter } from '../adapter.js';
import { disguised, hasMethods, interceptOnce, isFirstPatch } from '../intercept.js';
import { IN_FLIGHT, type Loan, NO_SITE } from './connection.js';
import { acquireConnection, askForConnection, type Client, passDown, poolOf } from './knex-pool.js';
import { type Context, transaction, watchContext } from './knex-transactions.js';
import { giveBack } from './lending.js';
import { unreadRows } from './pg-driver.js';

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

/** Those that make builders or transactions of their own. */
const DIALECTS = 'postgres cockroachdb redshift mysql mysql2 mariadb mssql sqlite3 oracledb'.split(' ');
const CLIENT_FILE: FileAdapter = { patch: (Client) => patchClient(Client.prototype) };
const RUNNER = { run, stream };

/** A builder runs when it is awaited, by which time no frame of the user's is on the stack. */
const builderSites = new WeakMap<object, CallSite>();
/** For builders that have a connection already, and can wait only on that. */
const transactingBudget = new SiteBudget();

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
