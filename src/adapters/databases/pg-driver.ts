/** Reads what a pg client is doing, without its getters, which print deprecation warnings. */
import type { Socket } from 'node:net';
import type { ServerAccess } from '../../record/databases/index.js';
import type { Activity } from '../../record/index.js';
import { Connection, type Driver, IN_FLIGHT } from './connection.js';

interface Cursor {
  state: string;
  /** Set while a `read` is outstanding. */
  _cb: unknown;
}

/** A plain query, a cursor, or a stream around one. */
export interface Query extends Partial<Cursor> {
  submit?: unknown;
  text?: unknown;
  query_timeout?: number;
  cursor?: Cursor;
  _events?: { data?: unknown };
  _readableState?: { length: number; destroyed: boolean };
}

/** Later versions have the names with an underscore. */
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

/** The last query stream of each client. Its reader may still be at work when the server has finished. */
export const lastStreams = new WeakMap<Client, WeakRef<Query>>();

/** As it was given. pg replaces a function with the token that it returned, which may have expired since. */
export const passwords = new WeakMap<Client, unknown>();

export const PG: Driver<Client> = {
  resource: { kind: 'connection', library: 'pg', capacity: 1 },
  activityOf,
  isSubscribed: (client) => isListening(client) && !client.connection.stream.destroyed,
  sessionOf: (client) => ({
    address: `${client.host}:${client.port}`,
    id: client.processID ?? undefined,
    server: { dialect: 'postgres', user: client.user, connect: () => connectLike(client) },
  }),
};

export function activeQueryOf(client: Client): Query | undefined {
  return (client._queryQueue ? client._activeQuery : client.activeQuery) ?? undefined;
}

export function lastQueuedOf(client: Client): Query | undefined {
  return (client._queryQueue ?? client.queryQueue)?.at(-1) ?? client._sentQueryQueue?.at(-1);
}

export function isCursor(query: Query | undefined): query is Query {
  return typeof query === 'object' && typeof query?.submit === 'function' && '_portal' in (query.cursor ?? query);
}

/** Rows that are pulled wait for whoever has the cursor. Rows that are piped may be resumed from anywhere. */
export function unreadRows(source: Pick<Query, '_events'> | undefined): Activity {
  return { unread: 'cursor', isShared: source?._events?.data !== undefined };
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
