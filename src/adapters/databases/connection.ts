import type { CallSite } from '../../core/call-site.js';
import { now } from '../../core/clock.js';
import { shared } from '../../core/shared.js';
import { type Session, watchSessions } from '../../record/databases/index.js';
import {
  type Activity,
  type AskOptions,
  type Call,
  type ResourceOptions,
  type TrackedClaim,
  type TrackedResource,
  trackResource,
} from '../../record/index.js';

/** How to read one library's connections. It must run none of the user's code. */
// eslint-disable-next-line @typescript-eslint/no-explicit-any -- a connection's record serves every driver
export interface Driver<Client = any> {
  resource: ResourceOptions<Client> & { library: string };
  /** Nothing, if it is doing nothing. */
  activityOf(client: Client): Activity | undefined;
  sessionOf(client: Client): Partial<Session>;
}

/** A request to a pool, which becomes the loan of a connection. */
export interface Loan {
  claim: TrackedClaim;
  form: NonNullable<AskOptions['form']>;
  /** Its adapter says what it is doing, in place of the connection's driver. */
  isDescribed?: boolean;
  /** Its claim has been told which promise the user awaits. */
  isPromised?: boolean;
}

export const IN_FLIGHT: Activity = { busy: 'Its query may yet finish.' };
/** In place of a stack that would show only the library. */
export const NO_SITE: CallSite = { frames: [] };

/** This only says whose transaction it is. Whether there is one is for the server to say. */
const BEGINS = /^\s*(?:begin|start\s+transaction)\b/i;
const TRANSACTIONS: ResourceOptions<object> = { kind: 'transaction', capacity: Infinity };

const connections = shared('connections', () => new WeakMap<object, Connection>());

/** One connection to a database. Its query in flight holds it, and the queries behind that wait for it. */
export class Connection {
  loan: Loan | undefined;
  #driver: Driver | undefined;
  #queries: TrackedResource | undefined;
  /** The hold of a transaction that has no loan to stand for it. */
  #transaction: TrackedClaim | undefined;
  #transactionSince: number | undefined;

  static find(client: object): Connection | undefined {
    return connections.get(client);
  }

  static of(client: object): Connection {
    let connection = connections.get(client);
    if (!connection) connections.set(client, (connection = new Connection()));
    return connection;
  }

  get running(): TrackedClaim | undefined {
    return firstOf(this.#queries?.holders);
  }

  lend(client: object, loan: Loan): void {
    this.takeBack();
    loan.claim.granted(loan.form === 'guard' ? client : undefined);
    if (loan.claim.state !== 'held') return;
    this.loan = loan;
    if (!loan.isDescribed) loan.claim.describe(client, Connection.#activityOfLoan);
  }

  takeBack(): void {
    if (!this.loan) return;
    const { claim } = this.loan;
    this.loan = undefined;
    // A transaction that goes back to the pool unfinished keeps its locks.
    if (this.#transactionSince !== undefined) this.#holdTransaction({ site: claim.site ?? NO_SITE });
    claim.ended();
  }

  /** The claim of the query that `call` sends. `text` is its SQL, which is not kept. */
  ask(call: Call<object>, driver: Driver, canEnd: boolean, text?: unknown): TrackedClaim {
    const { self: client, entry: above } = call;
    if (!this.#queries) {
      this.#driver = driver;
      this.#queries = trackResource(client, driver.resource);
      watchSessions(client, Connection.#sessionsOf);
    }
    if (!this.loan && typeof text === 'string' && BEGINS.test(text)) this.#begin(client, above);
    const site = this.loan?.form === 'library' ? (this.loan.claim.site ?? NO_SITE) : undefined;
    return (call.claim = this.#queries.ask({ form: 'library', above, site, waitCanEnd: canEnd, holdCanEnd: canEnd }));
  }

  /** The query has been sent. With no `claim`, that is the oldest, once no other is in flight. */
  start(client: object, claim = this.running ? undefined : firstOf(this.#queries?.waiters)): void {
    if (!claim) return;
    claim.granted();
    claim.describe(client, Connection.#activityOfQuery);
  }

  finish(claim: TrackedClaim): void {
    if (this.#transactionSince !== undefined && !this.loan) this.#holdTransaction({ site: claim.site ?? NO_SITE });
    claim.ended();
    this.loan?.claim.progressed();
  }

  /** It has been closed, or all of its queries have failed. */
  finishAll(): void {
    for (const claim of [...(this.#queries?.holders ?? []), ...(this.#queries?.waiters ?? [])]) claim.ended();
    this.noteTransaction(false);
  }

  /** Call it with each answer of the server's, before that query is finished. */
  noteTransaction(isOpen: boolean): void {
    if (isOpen) return void (this.#transactionSince ??= now());
    // A `BEGIN` may be among the queries that are still to be sent.
    if (this.#transactionSince === undefined && this.#queries?.waiters.size) return;
    this.#transaction?.ended();
    this.#transaction = this.#transactionSince = undefined;
  }

  /** With no pool, a transaction is held by the code that begins it. */
  #begin(client: object, above: Call<object>['entry']): void {
    if (this.#transaction) return;
    this.#holdTransaction({ above, form: 'guard' }).handedToCaller(client);
  }

  #holdTransaction(options: AskOptions): TrackedClaim {
    this.#transaction ??= trackResource(this, TRANSACTIONS).ask({ form: 'library', ...options });
    this.#transaction.granted();
    return this.#transaction;
  }

  static #activityOfQuery(client: object | undefined): Activity | undefined {
    return client && connections.get(client)!.#driver!.activityOf(client);
  }

  static #activityOfLoan(client: object | undefined): Activity | undefined {
    if (!client) return undefined;
    const connection = connections.get(client)!;
    const activity = connection.#driver?.activityOf(client);
    const queued = connection.#queries?.waiters;
    // The pool's own query may wait behind a cursor that an earlier borrower left open.
    return activity?.unread && connection.loan?.form === 'library' && queued?.size
      ? { waitsFor: [...queued] }
      : activity;
  }

  static #sessionsOf(client: object): Session[] {
    const connection = connections.get(client)!;
    const { running, loan } = connection;
    const since = connection.#transactionSince;
    const claim = since === undefined ? undefined : (connection.#transaction ?? loan?.claim);
    if (!running && !claim && !connection.#queries!.waiters.size) return [];
    const driver = connection.#driver!;
    return [
      {
        library: driver.resource.library,
        running,
        request: loan?.form === 'library' ? loan.claim : undefined,
        queued: connection.#queries!.waiters,
        transaction: claim && { claim, since: since! },
        state: driver.activityOf(client)?.unread && 'unread',
        ...driver.sessionOf(client),
      },
    ];
  }
}

function firstOf(claims: TrackedResource['holders'] | undefined): TrackedClaim | undefined {
  if (claims?.size) for (const claim of claims) return claim;
  return undefined;
}
