import type { CallSite } from '../../core/call-site.js';
import { now } from '../../core/clock.js';
import { matches } from '../../core/regexp-statics.js';
import { type Session, watchSessions } from '../../record/databases/index.js';
import {
  type Activity,
  type AskOptions,
  mayGetMessages,
  oldestOf,
  type ResourceOptions,
  shareBudget,
  type TrackedClaim,
  type TrackedResource,
  trackResource,
} from '../../record/index.js';

/** How to read one library's connections. It must run none of the user's code. */
// eslint-disable-next-line @typescript-eslint/no-explicit-any -- a connection's record serves every driver
export interface Driver<Client = any> {
  resource: ResourceOptions<Client> & { library: string };
  /** Nothing, if it is doing nothing. */
  activityOf(client: Client, isRunning: boolean): Activity | undefined;
  sessionOf(client: Client): Partial<Session>;
  /** Whether the server may send it messages unasked. */
  isSubscribed?(client: Client): boolean;
}

/** A request to a pool, which becomes the loan of a connection. */
export interface Loan {
  claim: TrackedClaim;
  form: NonNullable<AskOptions['form']>;
  /** Its adapter says what it is doing, in place of the connection's driver. */
  isDescribed?: boolean;
  /** Its claim has been told which promise the user awaits. */
  isPromised?: boolean;
  /** It lasts as long as the one query that the pool makes with it. */
  isForOneQuery?: boolean;
  /** The method that asks the pool has yet to take it. */
  isOnOffer?: boolean;
}

interface QueryOptions extends Pick<AskOptions, 'above' | 'site'> {
  /** The user has given it a timeout or a signal. */
  canEnd: boolean;
}

export const IN_FLIGHT: Activity = { busy: 'Its query may yet finish.' };
/** In place of a stack that would show only the library. */
export const NO_SITE: CallSite = { frames: [] };

/** This only says whose transaction it is. Whether there is one is for the server to say. */
const BEGINS = /^\s*(?:begin|start\s+transaction)\b/i;
const MYSQL_IN_TRANSACTION = 1;
const TRANSACTIONS: ResourceOptions<object> = { kind: 'transaction', capacity: Infinity };

const connections = new WeakMap<object, Connection>();

/** Rows that are pulled wait for whoever has the cursor. Rows that are piped may be resumed from anywhere. */
export function unreadRows(source: { _events?: { data?: unknown } } | undefined): Activity {
  return { unread: 'cursor', isShared: source?._events?.data !== undefined };
}

/** One connection to a database. Its query in flight holds it, and the queries behind that wait for it. */
export class Connection {
  loan: Loan | undefined;
  /** It was opened for `askDatabase`, and is left out of reports. */
  isOurs = false;
  isPooled = false;
  #driver: Driver | undefined;
  #queries: TrackedResource | undefined;
  /** The hold of a transaction that has no loan to stand for it. */
  #transaction: TrackedClaim | undefined;
  #transactionSince: number | undefined;
  #isLoanRunning = false;

  static find(client: object): Connection | undefined {
    return connections.get(client);
  }

  static of(client: object): Connection {
    let connection = connections.get(client);
    if (!connection) connections.set(client, (connection = new Connection()));
    return connection;
  }

  get running(): TrackedClaim | undefined {
    return this.#isLoanRunning ? this.loan!.claim : oldestOf(this.#queries?.holders);
  }

  /** `guard` is what the borrower is given, if that can be seen. */
  lend(client: object, loan: Loan, guard?: object): void {
    this.takeBack();
    loan.claim.granted(loan.form === 'guard' ? guard : undefined);
    if (loan.claim.state !== 'held') return;
    this.loan = loan;
    this.isPooled = true;
    if (!loan.isDescribed) loan.claim.describe(client, Connection.#activityOfLoan);
  }

  takeBack(): void {
    if (!this.loan) return;
    const { claim } = this.loan;
    this.loan = undefined;
    this.#isLoanRunning = false;
    // A transaction that goes back to the pool unfinished keeps its locks.
    if (this.#transactionSince !== undefined) this.#holdTransaction(claim);
    claim.ended();
  }

  /** The claim of a query that is about to be queued. */
  ask(client: object, driver: Driver, { above, site, canEnd }: QueryOptions): TrackedClaim {
    if (!this.#queries) {
      this.#driver = driver;
      this.#queries = trackResource(client, driver.resource);
      if (!this.isOurs) watchSessions(client, Connection.#sessionsOf);
      if (driver.isSubscribed) mayGetMessages(client, driver.isSubscribed);
    }
    if (this.loan?.form === 'library') site = this.loan.claim.site ?? NO_SITE;
    else if (this.loan) shareBudget(this.#queries, this.loan.claim);
    return this.#queries.ask({ form: 'library', above, site, waitCanEnd: canEnd, holdCanEnd: canEnd });
  }

  /** Whether the query that is about to be sent needs no claim, since its loan can stand for it. */
  runsAsLoan(): boolean {
    if (!this.loan?.isForOneQuery || this.running || this.#queries?.waiters.size !== 0) return false;
    return (this.#isLoanRunning = true);
  }

  /**
   * With no pool, a transaction is held by whoever awaits the query that begins it. If `text` is such a query, this is
   * the claim that its promise stands for. The text is not kept.
   */
  begin(text: unknown, { site = NO_SITE }: TrackedClaim): TrackedClaim | undefined {
    if (this.loan || this.#transaction || typeof text !== 'string' || !matches(BEGINS, text)) return undefined;
    return (this.#transaction = trackResource(this, TRANSACTIONS).ask({ site }));
  }

  /** The query has been sent. With no `claim`, that is the oldest, once no other is in flight. */
  start(client: object, claim = this.running ? undefined : oldestOf(this.#queries?.waiters)): void {
    if (!claim) return;
    claim.granted();
    claim.describe(client, Connection.#activityOfQuery);
  }

  finish(claim: TrackedClaim): void {
    // The server may open a transaction unasked, as it does with autocommit off.
    if (this.#transactionSince !== undefined && !this.loan) this.#holdTransaction(claim);
    claim.ended();
    this.loan?.claim.progressed();
  }

  /** For a driver that answers in order, and does not say when it sends. */
  finishAndStartNext(client: object, claim: TrackedClaim): void {
    this.finish(claim);
    this.start(client);
  }

  /** It has been closed, or all of its queries have failed. */
  finishAll(): void {
    for (const claim of [...(this.#queries?.holders ?? []), ...(this.#queries?.waiters ?? [])]) claim.ended();
    this.noteTransaction(false);
  }

  /** Call it with each answer of the server's, before that query is finished. */
  noteTransaction(isOpen: boolean): void {
    if (isOpen) {
      this.#transactionSince ??= now();
      if (this.#transaction?.state === 'waiting') this.#transaction.granted();
      return;
    }
    // A `BEGIN` may be among the queries that are still to be sent.
    if (this.#transactionSince === undefined && this.#queries?.waiters.size) return;
    this.#transaction?.ended();
    this.#transaction = this.#transactionSince = undefined;
  }

  /** The same, from the flags of a MySQL server's last answer. */
  noteStatus(status: number | undefined): void {
    if (status !== undefined) this.noteTransaction((status & MYSQL_IN_TRANSACTION) !== 0);
  }

  /** Nobody is known to hold it, so it has only the line of `from`. */
  #holdTransaction({ site = NO_SITE }: TrackedClaim): void {
    if (this.#transaction?.state === 'held') return;
    this.#transaction?.ended();
    this.#transaction = trackResource(this, TRANSACTIONS).ask({ form: 'library', site });
    this.#transaction.granted();
  }

  static #activityOfQuery(client: object | undefined): Activity | undefined {
    return client && connections.get(client)!.#driver!.activityOf(client, true);
  }

  static #activityOfLoan(client: object | undefined): Activity | undefined {
    if (!client) return undefined;
    const connection = connections.get(client)!;
    if (!connection.#driver) return connection.loan?.form === 'library' ? IN_FLIGHT : undefined;
    const activity = connection.#driver.activityOf(client, connection.running !== undefined);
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
    const transaction = claim?.state === 'held' ? { claim, since: since! } : undefined;
    const isLent = loan?.claim.state === 'held' && loan.form !== 'library';
    if (!running && !transaction && !connection.isPooled && !connection.#queries!.waiters.size) return [];
    const driver = connection.#driver!;
    return [
      {
        library: driver.resource.library,
        client,
        running,
        request: loan?.form === 'library' && loan.claim !== running ? loan.claim : undefined,
        loan: isLent ? loan.claim : undefined,
        isPooled: connection.isPooled,
        queued: connection.#queries!.waiters,
        transaction,
        state: running && driver.activityOf(client, true)?.busy === undefined ? 'unread' : undefined,
        ...driver.sessionOf(client),
      },
    ];
  }
}
