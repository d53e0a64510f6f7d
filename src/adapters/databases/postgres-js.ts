/**
 * Postgres.js pipelines plain queries, so only transactions, reservations and cursors take room in its pool. It keeps its
 * connections in closures, and what is known of one comes from the queries that it is given.
 *
 * A query is a lazy promise. Its line is taken when it is made, and it asks when it is first awaited. Only its
 * `handler` says whose it is: the pool's, or a transaction's.
 */
import { types } from 'node:util';
import type { CallSite } from '../../core/call-site.js';
import type { AnyFunction } from '../../core/patch.js';
import { matches } from '../../core/regexp-statics.js';
import type { ServerAccess } from '../../record/databases/index.js';
import {
  type Activity,
  type After,
  asLibrary,
  type Call,
  intercept,
  intercepted,
  isStarted,
  mayGetMessages,
  promisedToCaller,
  type ResourceOptions,
  setParts,
  type TrackedClaim,
  type TrackedResource,
  trackResource,
  trustThenable,
  watchPromises,
} from '../../record/index.js';
import type { LibraryAdapter } from '../adapter.js';
import { disguised, hasMethods, isFirstPatch } from '../intercept.js';
import { Connection, type Driver, IN_FLIGHT, type Loan, NO_SITE } from './connection.js';
import { askForLoan, asStep, seenFirst, withHoldings } from './lending.js';

interface Options {
  max: number;
  host: string[];
  port: number[];
  path?: string;
  user: unknown;
  queue_timeout?: number;
  query_timeout?: number;
}

/** The server's name for a connection. Each query is given its connection's as it is sent. */
interface Backend {
  pid: number | null;
}

type Rows = Record<string, unknown>[] & { state: Backend };

interface Sql {
  options: Options;
  /** The query runs only once it is awaited. */
  unsafe(text: string): Promise<Rows> & { handler: object };
  end(options: { timeout: number }): Promise<void>;
}

/** What `postgres()` made. It is the instance that is tracked, and lives as long as the `sql` does. */
interface Pool {
  options: Options;
  /** The library's own `postgres()`. It is not known for a pool that was given to `track`. */
  create: ((options: object) => Sql) | undefined;
  /** It has listened to a channel or a publication, and has not been ended since. */
  isSubscribed?: boolean;
}

/** Stands for a connection: one of the pool's, or the one that a transaction or a reservation has. */
interface Client {
  pool: Pool;
  backend?: Backend;
  /** Its cursor has given rows, and waits to be asked for more or for the promise of the user's callback. */
  reader?: 'iterator' | WeakRef<Promise<unknown>>;
}

/** From version 4, the wait for a connection can be called off. */
interface Request extends Promise<Sql> {
  cancel?: AnyFunction;
  signal?: AnyFunction;
}

interface Query extends Promise<unknown> {
  handler: object;
  executed: boolean;
  /** Its text, in parts. */
  strings: readonly string[];
  /** Set while it has a signal. */
  aborts?: unknown;
  cursorFn?: AnyFunction;
  resolve: AnyFunction;
  reject: AnyFunction;
}

/** An error, a statement's rows, or a list of those of several statements. */
interface Outcome {
  code?: unknown;
  /** The server's tag for the statement. */
  command?: unknown;
}

/** What is known of a query, from when it is made until it settles. */
interface Progress {
  pool: Pool;
  client?: Client;
  site: CallSite;
  /** Its request to the pool, until it is sent. A cursor keeps its connection to itself, and so goes on holding this. */
  request?: TrackedClaim;
  claim?: TrackedClaim;
  /** It is a cursor that is read with `for await`. */
  isIterated?: boolean;
}

/** Whatever would change the shape of our rows, or call the user's code. */
const PLAIN_SETTINGS = {
  ...{ max: 1, min: 0, fetch_types: false, no_subscribe: true, unref_sockets: true, debug: false },
  ...{ onnotice() {}, onnotify: undefined, onclose: undefined, onparameter: undefined },
  transform: { column: {}, value: {}, row: {} },
};

const POSTGRES_JS: Driver<Client> = {
  resource: { kind: 'connection', library: 'postgres', capacity: 1 },
  activityOf,
  sessionOf: ({ pool, backend }) => ({
    address: pool.options.path || `${pool.options.host[0]}:${pool.options.port[0]}`,
    id: backend?.pid ?? undefined,
    server: { dialect: 'postgres', user: pool.options.user, connect: () => connectLike(pool) },
  }),
};

const POOL: ResourceOptions<Pool> = { kind: 'pool', library: 'postgres', capacity: (pool) => pool.options.max };

/** The server tags these as it does the statements that end a transaction. */
const STAYS_OPEN = /\brollback\s+(?:work\s+|transaction\s+)?to\b|\band\s+chain\b/i;
const COMMITS = /^\s*(?:commit|end)\b/i;

const senders = new WeakMap<object, { pool: Pool; client?: Client }>();
const queries = new WeakMap<object, Progress>();
const pooledClients = new WeakMap<Backend, Client>();

const noteMade = asStep((query: Query, handler: object) => {
  const sender = senders.get(handler);
  if (!sender || !isStarted()) return;
  queries.set(query, { ...sender, site: resourceOf(sender.pool).callSite(setHandler) ?? NO_SITE });
});

export const postgresJs: LibraryAdapter = {
  name: 'postgres',
  versions: { from: '3.0.0', below: '5.0.0' },
  missedIfLate: 'its pools are not watched',
  files: {
    'src/index.js': {
      bindings: { default: 'Postgres' },
      patch: (exports) => void (exports.default = watchFactory(exports.default)),
    },
    'cjs/src/index.js': { patch: watchFactory },
  },
  track(instance) {
    if (!hasMethods(instance, 'unsafe', 'begin', 'largeObject')) return undefined;
    return watchPool(instance as Sql, undefined);
  },
};

function watchFactory(create: AnyFunction): AnyFunction {
  return disguised(
    intercepted(create, () => (sql) => watchPool(sql, create)),
    create,
  );
}

function watchPool(sql: Sql, create: Pool['create']): Sql {
  if (!isFirstPatch(sql)) return sql;
  const pool: Pool = { options: sql.options, create };
  setParts(sql, [pool]);
  mayGetMessages(pool, isSubscribed);
  watchQueriesOf(sql, pool);
  intercept(sql, {
    begin: (call) => begin(call, pool),
    reserve: (call) => reserve(call, pool),
    listen: () => void (pool.isSubscribed = true),
    subscribe: () => void (pool.isSubscribed = true),
    end(call) {
      pool.isSubscribed = false;
      const waitCanEnd = typeof call.args[0]?.timeout === 'number';
      call.askAsLibrary(resourceOf(pool), { form: 'library', permits: 'idle', waitCanEnd });
      return promisedToCaller;
    },
  });
  return sql;
}

function isSubscribed(pool: Pool): boolean {
  return pool.isSubscribed ?? false;
}

function askPool(call: Call<unknown>, pool: Pool, form: Loan['form']): Loan {
  watchPromises();
  const loan = askForLoan(call, resourceOf(pool), { form, waitCanEnd: Boolean(pool.options.queue_timeout) });
  call.asLibrary();
  return loan;
}

function begin(call: Call<unknown>, pool: Pool): After {
  const at = call.args.findIndex((argument) => typeof argument === 'function');
  if (at < 0) return;
  const loan = askPool(call, pool, 'job');
  call.args[at] = intercepted(call.args[at], (work) => {
    const client: Client = { pool };
    Connection.of(client).lend(client, loan);
    Connection.of(client).noteTransaction(true);
    watchTransaction(work.args[0], client);
    work.asHolder(loan.claim);
  });
  return (request) => follow(request, loan.claim, () => loan.claim.ended());
}

/** A savepoint has a `sql` of its own, on the same connection. */
function watchTransaction(sql: Sql, client: Client): void {
  asLibrary(() => watchQueriesOf(sql, client.pool, client));
  const nest = ({ args }: Call<unknown>): void => {
    const at = args.findIndex((argument) => typeof argument === 'function');
    if (at >= 0) args[at] = intercepted(args[at], (work) => watchTransaction(work.args[0], client));
  };
  intercept(sql, { savepoint: nest, begin: nest });
}

function reserve(call: Call<unknown>, pool: Pool): After {
  const loan = askPool(call, pool, 'guard');
  const lend = (sql: Sql): void => {
    const client: Client = { pool };
    const connection = Connection.of(client);
    connection.lend(client, loan, sql);
    watchQueriesOf(sql, pool, client);
    const release = (releasing: Call<unknown>): void => {
      connection.noteTransaction(false);
      connection.takeBack();
      releasing.asLibrary();
    };
    intercept(sql, { release, [Symbol.dispose]: release });
  };
  return (request) => follow(request, loan.claim, lend);
}

/** Gives a promise like `request`, which settles one microtask later. */
function follow(request: Request, claim: TrackedClaim, onResult: (result: Sql) => void): Request {
  const onError = (error: { code?: unknown } | undefined): void => {
    if (error?.code === 'QUEUE_TIMEOUT') claim.timedOut();
    claim.ended();
  };
  const followed: Request = claim.promised(seenFirst(request, onResult, onError));
  if (!request.signal) return followed;
  followed.cancel = request.cancel;
  followed.signal = (signal) => {
    claim.waitCanEnd ||= Boolean(signal);
    asLibrary(() => request.signal!(signal));
    return followed;
  };
  return followed;
}

function activityOf({ reader }: Client, isRunning: boolean): Activity | undefined {
  if (reader === 'iterator') return { unread: 'cursor' };
  const work = reader?.deref();
  return work ? { waitsFor: [work] } : isRunning ? IN_FLIGHT : undefined;
}

function connectLike({ options, create }: Pool): ReturnType<ServerAccess['connect']> {
  if (!create) return undefined;
  const own = create({ ...options, ...PLAIN_SETTINGS, parameters: {} });
  let backend: Backend | undefined;
  return {
    async query(sql) {
      const rows = await own.unsafe(sql);
      backend = rows.state;
      return rows;
    },
    id: () => backend?.pid ?? undefined,
    close: () => void own.end({ timeout: 0 }).catch(() => {}),
  };
}

function resourceOf(pool: Pool): TrackedResource {
  return trackResource(pool, POOL);
}

/** The queries of `sql` go to `client`, or without one to the pool. */
function watchQueriesOf(sql: Sql, pool: Pool, client?: Client): void {
  const sample = sql.unsafe('');
  senders.set(sample.handler, { pool, client });
  const prototype = Object.getPrototypeOf(sample);
  if (!isFirstPatch(prototype)) return;
  // The constructor assigns this. A wrapper would push the user's line out of the stack that the library keeps.
  Object.defineProperty(prototype, 'handler', { set: setHandler, configurable: true });
  // The recorder tells `then` from `await` by its asking Promise for a species. The answer stays the same.
  const Species = prototype.constructor[Symbol.species];
  Object.defineProperty(prototype.constructor, Symbol.species, { get: () => Species[Symbol.species] });
  intercept<Query>(prototype, { handle, cursor, resolve: settle, reject: settle });
}

function setHandler(this: Query, handler: object): void {
  defineField(this, 'handler', handler);
  noteMade(this, handler);
}

function defineField(query: Query, name: string, value: unknown): void {
  Object.defineProperty(query, name, { value, writable: true, enumerable: true, configurable: true });
}

function cursor({ self: query, args }: Call<Query>): void {
  const progress = queries.get(query);
  if (!progress) return;
  watchPromises();
  const at = args.findIndex((argument) => typeof argument === 'function');
  if (at < 0) progress.isIterated = true;
  else args[at] = watchBatches(withHoldings(args[at]), progress);
}

function watchBatches(onRows: AnyFunction, progress: Progress): AnyFunction {
  return intercepted(onRows, () => (work) => {
    const { client, claim, request, isIterated } = progress;
    if (!client) return;
    client.reader = isIterated ? 'iterator' : types.isPromise(work) ? new WeakRef(work) : undefined;
    for (const hold of [claim, request, Connection.of(client).loan?.claim]) hold?.progressed();
  });
}

/** Called by `then` and its like, and for each batch that an iterator asks for. */
function handle(call: Call<Query>): void {
  const { self: query } = call;
  const progress = queries.get(query);
  if (!progress) return;
  trustThenable();
  if (progress.isIterated && query.cursorFn) {
    query.cursorFn = watchBatches(query.cursorFn, progress);
    if (query.executed && progress.client) progress.client.reader = undefined;
  }
  // Version 3 gives each query methods of its own, and an iterator replaces them for each batch.
  if (Object.hasOwn(query, 'resolve') && (!query.executed || progress.isIterated)) {
    query.resolve = intercepted(query.resolve, ({ args }) => finish(query, args[0]));
    query.reject = intercepted(query.reject, ({ args }) => finish(query, args[0]));
  }
  if (!query.executed) ask(query, progress);
}

function ask(query: Query, progress: Progress): void {
  const { pool, client, site } = progress;
  const canEnd = Boolean(query.aborts || pool.options.query_timeout);
  const waitCanEnd = canEnd || Boolean(pool.options.queue_timeout);
  const claim = client
    ? queue(progress, client, canEnd)
    : (progress.request = resourceOf(pool).ask({ form: 'library', site, waitCanEnd }));
  if (progress.isIterated) {
    claim.promisedByCaller();
    claim.handedToCaller();
  } else claim.promised(query);
  Object.defineProperty(query, 'state', {
    get: () => null,
    set(backend: Backend) {
      defineField(query, 'state', backend);
      if (queries.has(query)) asStep(send)(query, progress, backend, canEnd);
    },
  });
}

function queue(progress: Progress, client: Client, canEnd: boolean): TrackedClaim {
  const connection = Connection.of(client);
  progress.claim = connection.ask(client, POSTGRES_JS, { site: progress.site, canEnd });
  connection.start(client);
  return progress.claim;
}

function send(query: Query, progress: Progress, backend: Backend, canEnd: boolean): void {
  const { pool, request } = progress;
  if (!request) {
    const { client, claim } = progress;
    client!.backend = backend;
    // Version 4 sends a transaction's queries between the batches of its cursor.
    if (client!.reader) Connection.of(client!).start(client!, claim);
    return;
  }
  if (!pooledClients.has(backend)) pooledClients.set(backend, { pool, backend });
  const client = (progress.client = pooledClients.get(backend)!);
  Connection.of(client).isPooled = true;
  const claim = queue(progress, client, canEnd);
  if (query.cursorFn) return Connection.of(client).lend(client, { claim: request, form: 'library' });
  // Other queries may follow it down the same connection, so it takes no room in the pool.
  request.granted();
  request.ended();
  claim.promised(query);
}

function settle({ self: query, args }: Call<Query>): void {
  finish(query, args[0]);
}

function finish(query: Query, outcome: Outcome | undefined): void {
  const progress = queries.get(query);
  if (!progress) return;
  queries.delete(query);
  const { client, claim, request } = progress;
  if (outcome?.code === 'QUEUE_TIMEOUT') request?.timedOut();
  request?.ended();
  if (!client || !claim) return;
  const connection = Connection.of(client);
  if (query.cursorFn) client.reader = undefined;
  if (request && connection.loan?.claim === request) connection.takeBack();
  // The driver ends the transactions of `begin` by itself.
  if (connection.loan?.form !== 'job' && outcome) followTransaction(connection, query, outcome);
  connection.finishAndStartNext(client, claim);
}

/** The driver keeps to itself whether the server says that a transaction is open. */
function followTransaction(connection: Connection, { strings }: Query, outcome: Outcome): void {
  // A commit that fails rolls back.
  if (outcome instanceof Error)
    return matches(COMMITS, strings[0] ?? '') ? connection.noteTransaction(false) : undefined;
  const results: Outcome[] = !outcome.command && Array.isArray(outcome) ? outcome : [outcome];
  for (const { command: tag } of results) {
    const mayEnd = tag === 'COMMIT' || tag === 'ROLLBACK' || tag === 'PREPARE TRANSACTION';
    if (tag === 'BEGIN' || tag === 'START TRANSACTION') connection.noteTransaction(true);
    else if (mayEnd && !matches(STAYS_OPEN, strings.join(' '))) connection.noteTransaction(false);
  }
}
