/**
 * Knex asks its pool from deep inside, when the user's call is long gone. So each request is made here, at the public
 * method that leads to it, and relayed to `acquireConnection`. The tarn adapter sees the connections come back.
 */
import { type CallSite, captureSite } from '../../core/call-site.js';
import { now } from '../../core/clock.js';
import { SiteBudget } from '../../core/site-budget.js';
import type { Activity, Claim } from '../../record/claim.js';
import { tracker } from '../../record/tracker.js';
import type { FileAdapter, LibraryAdapter } from '../adapter.js';
import { type Around, type Call, hasMethods, intercept, isFirstPatch } from '../intercept.js';
import { acquireConnection, askForConnection, type Client, onBehalfOf, resourceOf } from './knex-pool.js';
import { transaction } from './knex-transactions.js';
import { IN_FLIGHT, unreadRows } from './pg-state.js';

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

/** A stack taken when a builder runs would show only knex. */
const NO_SITE: CallSite = { frames: [] };

/** A builder runs when it is awaited, by which time no frame of the user's is on the stack. */
const builderSites = new WeakMap<object, CallSite>();
/** For builders that have a connection already, and can wait only behind a cursor. */
const transactingBudget = new SiteBudget();

export const knex: LibraryAdapter = {
  name: 'knex',
  versions: { from: '1.0.0', below: '4.0.0' },
  files: Object.fromEntries(
    ['client', ...DIALECTS.map((dialect) => `dialects/${dialect}/index`)].map((file) => [
      `lib/${file}.js`,
      CLIENT_FILE,
    ]),
  ),
  track(instance) {
    const client: Client | undefined = typeof instance === 'function' ? Reflect.get(instance, 'client') : undefined;
    if (!client || !hasMethods(client, 'queryBuilder', 'acquireConnection')) return undefined;
    for (let link = Object.getPrototypeOf(client); 'runner' in link; link = Object.getPrototypeOf(link)) {
      patchClient(link);
    }
    if (client.pool) tracker.setParts(instance, [client.pool]);
    return instance;
  },
};

/** The base client, or a dialect, which replaces some of its methods. */
function patchClient(prototype: object): void {
  if (!isFirstPatch(prototype)) return;
  const build: Around<Client> = (call) => noteLine(call, call.self);
  const methods = { queryBuilder: build, schemaBuilder: build, raw: build, runner, transaction };
  intercept(prototype, Object.fromEntries(Object.entries(methods).filter(([name]) => Object.hasOwn(prototype, name))));
  // Only the base client's: a dialect that has its own calls that one.
  if (!('acquireConnection' in Object.getPrototypeOf(prototype))) intercept(prototype, { acquireConnection });
}

function noteLine(call: Call<unknown>, client: Client): object {
  // The promises that lead to a request must be seen being made, and a new client's first act is to make a `raw`.
  tracker.watchPromises();
  const builder = call.proceed<object>();
  const prototype = Object.getPrototypeOf(builder);
  if (isFirstPatch(prototype)) intercept<Builder>(prototype, { clone: (call) => noteLine(call, call.self.client) });
  const pool = resourceOf(client);
  const site = pool ? pool.siteAhead(call.entry) : siteInTransaction(call);
  if (site) builderSites.set(builder, site);
  return builder;
}

function siteInTransaction(call: Call<unknown>): CallSite | undefined {
  return transactingBudget.spend(now()) ? captureSite(undefined, call.entry) : undefined;
}

function runner(call: Call<Client>): object {
  const made = call.proceed<object>();
  const prototype = Object.getPrototypeOf(made);
  if (isFirstPatch(prototype)) intercept<Runner>(prototype, { run, stream });
  return made;
}

function run(call: Call<Runner>): unknown {
  const { client, builder } = call.self;
  const site = builderSites.get(builder);
  tracker.trustThenable();
  const claim = builder._connection ? undefined : askForConnection(client, { form: 'library', site: site ?? NO_SITE });
  return onBehalfOf(claim, call, site);
}

/** The connection is held until the stream's last row has been read. */
function stream(call: Call<Runner>): unknown {
  const { client, builder } = call.self;
  const site = builderSites.get(builder) ?? captureSite(undefined, call.entry);
  const claim = builder._connection ? undefined : askForConnection(client, { form: 'library', site });
  const watch = (rows: RowStream): RowStream => (claim ? watchRows(rows, claim) : rows);
  const [handler] = call.args;
  if (typeof handler === 'function') {
    const handle = tracker.inScope(handler);
    call.args[0] = (rows: RowStream) => handle(watch(rows));
    return onBehalfOf(claim, call, site);
  }
  const rows = watch(onBehalfOf(claim, call, site) as RowStream);
  claim?.handedToCaller(rows);
  return rows;
}

function watchRows(rows: RowStream, claim: Claim): RowStream {
  claim.activity = streamActivity.bind(undefined, new WeakRef(rows));
  intercept(rows, {
    _transform(call) {
      claim.progressed();
      return call.proceed();
    },
  });
  return rows;
}

function streamActivity(ref: WeakRef<RowStream>): Activity {
  const rows = ref.deref();
  return rows && !rows._writableState.needDrain ? IN_FLIGHT : unreadRows(rows);
}
