/** A client runs one query at a time. A cursor stays that query until someone reads it to its end. */
import type { Socket } from 'node:net';
import { observeMethod } from '../../core/patch.js';
import type { ServerAccess } from '../../record/databases/index.js';
import {
  type Activity,
  type After,
  type Call,
  intercept,
  privateField,
  type TrackedClaim,
  watchPromises,
} from '../../record/index.js';
import type { LibraryAdapter } from '../adapter.js';
import { isFirstPatch, trackClass } from '../intercept.js';
import { Connection, type Driver, IN_FLIGHT, unreadRows } from './connection.js';
import { asStep, followCallback } from './lending.js';

interface Cursor {
  state: string;
  /** Set while a `read` is outstanding. */
  _cb: unknown;
}

/** A plain query, a cursor, or a stream around one. */
interface Query extends Partial<Cursor> {
  submit?: unknown;
  text?: unknown;
  query_timeout?: number;
  cursor?: Cursor;
  _events?: { data?: unknown };
  _readableState?: { length: number; destroyed: boolean };
}

/** Later versions have the names with an underscore, and getters for the others, which print deprecation warnings. */
export interface Client {
  _activeQuery?: Query | null;
  _queryQueue?: Query[];
  /** In pipeline mode. */
  _sentQueryQueue?: Query[];
  activeQuery?: Query | null;
  queryQueue?: Query[];
  _events?: { notification?: unknown };
  host: string;
  port: number;
  user: string;
  password: unknown;
  processID: number | null;
  connection: NodeJS.EventEmitter & { stream: Socket };
  connectionParameters: { query_timeout?: number; idle_in_transaction_session_timeout?: number };
}

interface OwnClient extends Client, NodeJS.EventEmitter {
  connect(): Promise<void>;
  end(callback: () => void): void;
  query(sql: string): Promise<{ rows: Record<string, unknown>[] }>;
}

interface Accepted {
  query: Query;
  claim: TrackedClaim;
}

/** The last query stream of each client. Its reader may still be at work when the server has finished. */
export const lastStreams = new WeakMap<Client, WeakRef<Query>>();

/** As it was given. pg replaces a function with the token that it returned, which may have expired since. */
const passwords = new WeakMap<Client, unknown>();

const PG: Driver<Client> = {
  resource: { kind: 'connection', library: 'pg', capacity: 1 },
  activityOf,
  isSubscribed: (client) => isListening(client) && !client.connection.stream.destroyed,
  sessionOf: (client) => ({
    address: `${client.host}:${client.port}`,
    id: client.processID ?? undefined,
    server: { dialect: 'postgres', user: client.user, connect: () => connectLike(client) },
  }),
};

const SERVER_TIMEOUT = 'The server will end the session if it stays idle in a transaction, which may release it.';

/** Each client's queries, oldest first. */
const queues = privateField<Accepted[]>();

export const pgClient: LibraryAdapter = {
  name: 'pg',
  versions: { from: '8.0.0', below: '9.0.0' },
  files: { 'lib/client.js': { patch: (Client) => patchClient(Client.prototype) } },
  track: trackClass(patchClient, '_pulseQueryQueue', 'connectionParameters'),
};

export function patchClient(prototype: object): void {
  // pg-native's client has a queue of another shape.
  if (!Object.hasOwn(prototype, 'getStartupConf') || !isFirstPatch(prototype)) return;
  intercept<Client>(prototype, { _connect: notePassword, query });
  observeMethod(prototype, '_pulseQueryQueue', { after: followQueue });
}

function notePassword({ self: client }: Call<Client>): void {
  if (!passwords.has(client)) passwords.set(client, client.password);
}

function query(call: Call<Client>): After {
  const { self: client } = call;
  const config: Query | undefined = call.args[0];
  const connection = Connection.of(client);
  const { query_timeout, idle_in_transaction_session_timeout } = client.connectionParameters;
  if (idle_in_transaction_session_timeout && connection.loan) connection.loan.claim.doubt = SERVER_TIMEOUT;
  const canEnd = Boolean(config?.query_timeout || query_timeout);
  if (isCursor(config)) watchPromises();
  else if (!canEnd && connection.runsAsLoan()) return call.asLibrary();
  const text = typeof config === 'string' ? config : config?.text;
  const claim = (call.claim = connection.ask(client, PG, { above: call.entry, canEnd }));
  const awaited = connection.begin(text, claim) ?? claim;
  if (isCursor(config)) claim.handedToCaller(config);
  followCallback(call, awaited);
  call.asLibrary();
  const queue = queues.get(client) ?? watchClient(client, connection);
  const before = lastQueuedOf(client) ?? activeQueryOf(client);
  return (result) => {
    const accepted = lastQueuedOf(client) ?? activeQueryOf(client);
    if (accepted && accepted !== before && accepted !== queue.at(-1)?.query) queue.push({ query: accepted, claim });
    else claim.ended();
    followQueue(client);
    return awaited.promised(result);
  };
}

function watchClient(client: Client, connection: Connection): Accepted[] {
  const queue: Accepted[] = [];
  queues.set(client, queue);
  const onRows = asStep(() => {
    connection.running?.progressed();
    connection.loan?.claim.progressed();
  });
  // These come before pg's own listeners, which call the user back.
  client.connection
    .prependListener(
      'readyForQuery',
      asStep(({ status }) => connection.noteTransaction(status !== 'I')),
    )
    .prependListener('portalSuspended', onRows)
    .prependListener(
      'end',
      asStep(() => {
        queue.length = 0;
        connection.finishAll();
      }),
    );
  return queue;
}

/** Catches up with the client's queue. What was ahead of its active query has been answered, or has timed out. */
function followQueue(client: Client): void {
  const queue = queues.get(client);
  if (!queue?.length) return;
  const active = activeQueryOf(client);
  const current = active && queue.find(({ query }) => query === active);
  // It is still connecting, or its active query is one that was not seen.
  if (active ? !current : lastQueuedOf(client)) return;
  const connection = Connection.of(client);
  while (queue[0] !== current) connection.finish(queue.shift()!.claim);
  if (current?.claim.state !== 'waiting') return;
  if (current.query._readableState) lastStreams.set(client, new WeakRef(current.query));
  connection.start(client, current.claim);
}

function activeQueryOf(client: Client): Query | undefined {
  return (client._queryQueue ? client._activeQuery : client.activeQuery) ?? undefined;
}

function lastQueuedOf(client: Client): Query | undefined {
  return (client._queryQueue ?? client.queryQueue)?.at(-1) ?? client._sentQueryQueue?.at(-1);
}

function isCursor(query: Query | undefined): query is Query {
  return typeof query === 'object' && typeof query?.submit === 'function' && '_portal' in (query.cursor ?? query);
}

function isListening(client: Client): boolean {
  return client._events?.notification !== undefined;
}

/** A cursor stays the active query between reads, when the server is doing nothing for it. */
function activityOf(client: Client): Activity | undefined {
  const query = activeQueryOf(client);
  if (!query) {
    const stream = lastStreams.get(client)?.deref()?._readableState;
    if (stream && !stream.destroyed) return { unfinished: 'cursor', progress: stream.length };
    return { isDedicated: isListening(client) };
  }
  const { state, _cb: reading } = query.cursor ?? query;
  if (!isCursor(query) || reading || state === 'done' || state === 'error') return IN_FLIGHT;
  return { ...unreadRows(query), progress: query._readableState?.length };
}

function connectLike(client: Client): ReturnType<ServerAccess['connect']> {
  // A stream of the user's own, such as a tunnel, leads somewhere that `host` does not.
  if (!client.host.startsWith('/') && client.connection.stream.remotePort !== client.port) return undefined;
  let prototype = Object.getPrototypeOf(client);
  while (!Object.hasOwn(prototype, 'getStartupConf')) prototype = Object.getPrototypeOf(prototype);
  const settings = ['host', 'port', 'user', 'database', 'ssl', 'enableChannelBinding'];
  const own: OwnClient = new prototype.constructor({
    ...Object.fromEntries(settings.map((name) => [name, Reflect.get(client, name)])),
    password: passwords.has(client) ? passwords.get(client) : client.password,
    sslnegotiation: Reflect.get(client.connectionParameters, 'sslnegotiation'),
    options: Reflect.get(client.connectionParameters, 'options'),
    application_name: 'futurelock',
  });
  Connection.of(own).isOurs = true;
  const connected = own.on('error', () => {}).connect();
  const { stream } = own.connection;
  stream.unref();
  return {
    query: async (sql) => (await connected.then(() => own.query(sql))).rows,
    id: () => own.processID ?? undefined,
    close() {
      own.end(() => {});
      stream.destroySoon();
    },
  };
}
