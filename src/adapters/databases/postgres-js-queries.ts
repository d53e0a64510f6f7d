/**
 * A query is a lazy promise. Its line is taken when it is made, and it asks when it is first awaited. Only its
 * `handler` says whose it is: the pool's, or a transaction's.
 */
import { types } from 'node:util';
import type { CallSite } from '../../core/call-site.js';
import type { AnyFunction } from '../../core/patch.js';
import { matches } from '../../core/regexp-statics.js';
import {
  type Call,
  intercept,
  intercepted,
  isStarted,
  type ResourceOptions,
  type TrackedClaim,
  type TrackedResource,
  trackResource,
  trustThenable,
  watchPromises,
} from '../../record/index.js';
import { isFirstPatch } from '../intercept.js';
import { Connection, NO_SITE } from './connection.js';
import { asStep, withHoldings } from './lending.js';
import { type Backend, type Client, type Pool, POSTGRES_JS, type Sql } from './postgres-js-driver.js';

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

const POOL: ResourceOptions<Pool> = { kind: 'pool', library: 'postgres', capacity: (pool) => pool.options.max };

/** The server tags these as it does the statements that end a transaction. */
const STAYS_OPEN = /\brollback\s+(?:work\s+|transaction\s+)?to\b|\band\s+chain\b/i;
const COMMITS = /^\s*(?:commit|end)\b/i;

const senders = new WeakMap<object, { pool: Pool; client?: Client }>();
const queries = new WeakMap<object, Progress>();
const pooledClients = new WeakMap<Backend, Client>();

export function resourceOf(pool: Pool): TrackedResource {
  return trackResource(pool, POOL);
}

/** The queries of `sql` go to `client`, or without one to the pool. */
export function watchQueriesOf(sql: Sql, pool: Pool, client?: Client): void {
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

const noteMade = asStep((query: Query, handler: object) => {
  const sender = senders.get(handler);
  if (!sender || !isStarted()) return;
  queries.set(query, { ...sender, site: resourceOf(sender.pool).callSite(setHandler) ?? NO_SITE });
});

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
