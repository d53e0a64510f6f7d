import type { Activity, Claim } from '../../record/claim.js';
import { tracker } from '../../record/tracker.js';
import { lend } from '../locks/loans.js';
import { follow } from '../locks/requests.js';
import type { Backlog } from './pg-backlog.js';
import { type Client, isListening, type Query, queryActivity } from './pg-state.js';

/** A hidden property, because every query reads it several times, and a WeakMap would show in the cost. */
const RECORD = Symbol.for('futurelock.connection');
const SERVER_TIMEOUT = 'The server will end the session if it stays idle in a transaction, which may release it.';

/** What is known of one connection to a database: who has borrowed it, and what it is doing for them. */
export class Connection {
  loan: Claim | undefined = undefined;
  /** Its queries, while a cursor is among them. */
  backlog: Backlog | undefined = undefined;
  /** The last query stream of this loan. Its reader may still be at work when the server has finished. */
  #rows: WeakRef<Query> | undefined;
  readonly #client: WeakRef<Client>;
  readonly #doubt: string | undefined;

  private constructor(client: Client) {
    this.#client = new WeakRef(client);
    this.#doubt = client.connectionParameters?.idle_in_transaction_session_timeout ? SERVER_TIMEOUT : undefined;
  }

  static find(client: object): Connection | undefined {
    return (client as { [RECORD]?: Connection })[RECORD];
  }

  static of(client: object): Connection {
    let connection = Connection.find(client);
    if (!connection) Reflect.defineProperty(client, RECORD, { value: (connection = new Connection(client)) });
    return connection;
  }

  lendTo(loan: Claim, client: object): void {
    loan.granted(loan.form === 'guard' ? client : undefined);
    if (loan.state !== 'held') return;
    this.loan = loan;
    this.#rows = undefined;
    loan.activity ??= this.#activity;
    loan.doubt ??= this.#doubt;
  }

  takeBack(): void {
    this.loan?.ended();
    this.loan = undefined;
  }

  /** A query has started or finished, or a cursor has got its rows. */
  noteTraffic(): void {
    // A pool's own query starts as it is granted, so it is spared the clock.
    if (this.loan?.form !== 'library' || this.backlog) this.loan?.progressed();
  }

  noteCursor(cursor: Query): void {
    if (cursor._readableState) this.#rows = new WeakRef(cursor);
  }

  /** Only pg's connections show anything. */
  readonly #activity = (): Activity | undefined => {
    const client = this.#client.deref();
    if (!client) return undefined;
    const query = queryActivity(client);
    if (query?.busy) return query;
    if (query && this.loan?.form === 'library') {
      // The pool's own query is that cursor, or else it waits behind one that an earlier borrower left open.
      const behind = this.backlog?.waitingClaims() ?? [];
      return behind.length > 0 ? { drivenBy: behind } : query;
    }
    const stream = this.#rows?.deref()?._readableState;
    if (stream && !stream.destroyed) return { unfinished: 'open-cursor', progress: stream.length };
    return { isDedicated: isListening(client) };
  };
}

/** For a library whose async method gives a connection. The caller gets it one microtask later. */
export function lendWhenResolved(pool: object, acquiring: Promise<object>, loan: Claim): Promise<object> {
  const onConnection = (client: object): object => {
    lend(pool, client, loan);
    Connection.of(client).lendTo(loan, client);
    return client;
  };
  const lent = tracker.quietly(() => acquiring.then(onConnection));
  return loan.promise ? lent : follow(loan, lent);
}
