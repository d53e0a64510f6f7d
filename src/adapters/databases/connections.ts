/** The connections that pools have lent, and what each is doing for its borrower. */
import { shared } from '../../core/shared.js';
import type { Activity, Claim } from '../../native/claim.js';
import { tracker } from '../../native/tracker.js';
import { lend } from '../locks/loans.js';
import { follow } from '../locks/requests.js';
import { type Client, queryActivity } from './pg-state.js';

interface Connection {
  /** The latest, which may have ended. */
  loan: Claim;
  readonly activity: () => Activity | undefined;
}

const connections = shared('connections', () => new WeakMap<object, Connection>());

export function lendConnection(pool: object, client: object, loan: Claim): void {
  lend(pool, client, loan);
  if (loan.state !== 'held') return;
  let connection = connections.get(client);
  if (connection) connection.loan = loan;
  else connections.set(client, (connection = { loan, activity: activityOf.bind(undefined, new WeakRef(client)) }));
  loan.activity ??= connection.activity;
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

/** Only pg's connections show anything. */
function activityOf(ref: WeakRef<Client>): Activity | undefined {
  const client = ref.deref();
  if (!client) return undefined;
  const { busy, progress } = queryActivity(client) ?? {};
  return { busy, progress };
}
