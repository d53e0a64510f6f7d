/** What each open connection to a database is doing. Adapters say so only when somebody looks. */
import { weakKey } from '../handles.js';
import type { TrackedClaim } from '../tracked.js';

/** Runs one statement of ours, and gives its rows. */
export type RunQuery = (sql: string) => Promise<Record<string, unknown>[]>;

/** A way to reach the server of a session, for `askDatabase`. */
export interface ServerAccess {
  dialect: 'postgres' | 'mysql';
  /** Only to tell whose sessions may be asked about together. It is never reported. */
  user: unknown;
  /** Opens a connection with the session's settings, which keeps no process alive. Nothing, if they cannot be copied. */
  connect(): { query: RunQuery; id(): number | undefined; close(): void } | undefined;
}

export interface Session {
  library: string;
  /** The library's own object for it. */
  client?: object;
  /** `query` if absent. */
  noun?: string;
  /** The server's `host:port`, or its socket's path. */
  address?: string;
  /** What a SQL server calls this session, once it is connected. */
  id?: number;
  /** The query that has been sent and not answered. */
  running?: TrackedClaim;
  /** The pool's request that `running` serves, where the user awaits that instead. */
  request?: TrackedClaim;
  /** The hold of whoever has borrowed it. */
  loan?: TrackedClaim;
  /** It belongs to a pool, whether or not it is lent now. */
  isPooled?: boolean;
  /** The queries behind `running`, oldest first. */
  queued?: Iterable<TrackedClaim>;
  /** It is open, by the server's word. Whoever holds `claim` is the one to end it. */
  transaction?: { claim: TrackedClaim; since: number };
  /**
   * Why `running` is not answered, where the driver can tell.
   * - `blocking`: it waits for data by design, with no time limit; `polling` is the same with one.
   * - `down`: the connection has failed, and the driver is trying again.
   * - `unread`: its rows wait for their reader.
   */
  state?: 'blocking' | 'polling' | 'down' | 'unread';
  server?: ServerAccess;
}

type Reader = (subject: never) => Iterable<Session>;

const readers = new Map<WeakRef<object>, Reader>();

/** `read` gets `subject` until that is collected, and must not capture it. */
export function watchSessions<S extends object>(subject: S, read: (subject: S) => Iterable<Session>): void {
  readers.set(weakKey(readers, subject), read);
}

/** Those with a query, a transaction, a borrower or a pool. */
export function* openSessions(): Iterable<Session> {
  for (const [ref, read] of readers) {
    const subject = ref.deref();
    if (subject) yield* read(subject as never);
  }
}
