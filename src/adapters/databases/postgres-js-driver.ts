/** Postgres.js keeps its connections in closures. What is known of one comes from the queries that it is given. */
import type { ServerAccess } from '../../record/databases/index.js';
import type { Activity } from '../../record/index.js';
import { type Driver, IN_FLIGHT } from './connection.js';

export interface Options {
  max: number;
  host: string[];
  port: number[];
  path?: string;
  user: unknown;
  queue_timeout?: number;
  query_timeout?: number;
}

/** The server's name for a connection. Each query is given its connection's as it is sent. */
export interface Backend {
  pid: number | null;
}

type Rows = Record<string, unknown>[] & { state: Backend };

export interface Sql {
  options: Options;
  /** The query runs only once it is awaited. */
  unsafe(text: string): Promise<Rows> & { handler: object };
  end(options: { timeout: number }): Promise<void>;
}

/** What `postgres()` made. It is the instance that is tracked, and lives as long as the `sql` does. */
export interface Pool {
  options: Options;
  /** The library's own `postgres()`. It is not known for a pool that was given to `track`. */
  create: ((options: object) => Sql) | undefined;
  /** It has listened to a channel or a publication, and has not been ended since. */
  isSubscribed?: boolean;
}

/** Stands for a connection: one of the pool's, or the one that a transaction or a reservation has. */
export interface Client {
  pool: Pool;
  backend?: Backend;
  /** Its cursor has given rows, and waits to be asked for more or for the promise of the user's callback. */
  reader?: 'iterator' | WeakRef<Promise<unknown>>;
}

/** Whatever would change the shape of our rows, or call the user's code. */
const PLAIN_SETTINGS = {
  ...{ max: 1, min: 0, fetch_types: false, no_subscribe: true, unref_sockets: true, debug: false },
  ...{ onnotice() {}, onnotify: undefined, onclose: undefined, onparameter: undefined },
  transform: { column: {}, value: {}, row: {} },
};

export const POSTGRES_JS: Driver<Client> = {
  resource: { kind: 'connection', library: 'postgres', capacity: 1 },
  activityOf,
  sessionOf: ({ pool, backend }) => ({
    address: pool.options.path || `${pool.options.host[0]}:${pool.options.port[0]}`,
    id: backend?.pid ?? undefined,
    server: { dialect: 'postgres', user: pool.options.user, connect: () => connectLike(pool) },
  }),
};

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
