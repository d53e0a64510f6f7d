/** The connections that pools have lent, and what each is doing for its borrower. */
import { shared } from '../../core/shared.js';
import type { Activity, Claim } from '../../native/claim.js';
import { tracker } from '../../native/tracker.js';
import { lend } from '../locks/loans.js';
import { follow } from '../locks/requests.js';
import { type Client, isListening, type Query, queryActivity } from './pg-state.js';

interface Connection {
  /** The latest, which may have ended. */
  loan: Claim;
  /** The last query stream of this loan. Its reader may still be at work when the server has finished. */
  rows: WeakRef<Query> | undefined;
  readonly activity: () => Activity | undefined;
}

const SERVER_TIMEOUT = 'The server will end the session if it stays idle in a transaction, which may release it.';

const connections = shared('connections', () => new WeakMap<object, Connection>());

export function lendConnection(pool: object, client: object, loan: Claim): void {
  lend(pool, client, loan);
  if (loan.state !== 'held') return;
  let connection = connections.get(client);
  if (!connection) {
    connection = { loan, rows: undefined, activity: activityOf.bind(undefined, new WeakRef(client)) };
    connections.set(client, connection);
  }
  connection.loan = loan;
  connection.rows = undefined;
  loan.activity ??= connection.activity;
  if ((client as Client).connectionParameters?.idle_in_transaction_session_timeout) loan.doubt = SERVER_TIMEOUT;
}

/** For a library whose async method gives a connection. The caller gets it one microtask later. */
export function lendWhenResolved(pool: object, acquiring: Promise<object>, loan: Claim): Promise<object> {
  const onConnection = (client: object): object => {
    lendConnection(pool, client, loan);
    return client;
  };
  const lent = tracker.quietly(() => acquiring.then(onConnection));
  return loan.promise ? lent : follow(loan, lent);
}

/** A query has started or finished, or a cursor has got its rows. */
export function noteTraffic(client: object): void {
  connections.get(client)?.loan.progressed();
}

export function noteCursor(client: object, cursor: Query): void {
  const connection = connections.get(client);
  if (connection && cursor._readableState) connection.rows = new WeakRef(cursor);
}

/** Only pg's connections show anything. */
function activityOf(ref: WeakRef<Client>): Activity | undefined {
  const client = ref.deref();
  if (!client) return undefined;
  const { loan, rows } = connections.get(client)!;
  const query = queryActivity(client);
  if (query?.busy) return query;
  if (query && loan.form === 'library') {
    // The pool's own query is that cursor, or else it waits behind one that an earlier borrower left open.
    const behind = [...(tracker.existingResource(client)?.waiting ?? [])];
    return behind.length > 0 ? { drivenBy: behind } : query;
  }
  const stream = rows?.deref()?._readableState;
  if (stream && !stream.destroyed) return { unfinished: 'open-cursor', progress: stream.length };
  return { isDedicated: isListening(client) };
}
