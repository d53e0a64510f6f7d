import type { SessionFact } from '../../snapshot/databases/facts.js';
import type { FindingKind, Party } from '../finding.js';

export type Reason =
  'own-lock' | 'probably-own-lock' | 'idle-transaction' | 'returned-lock' | 'other-session' | 'blocking' | 'down';

interface Wording {
  kind: FindingKind;
  /** A noun for what is waited for. */
  resource: string;
  summary(session: SessionFact, holder: Party | undefined): string;
  /** What the holder did, and then what the waiter did. */
  cycle?: [string, string];
  fix: string;
}

const OWN_LOCK_FIX =
  "Run that query on the transaction's own connection (pass the client, or the ORM's transaction, to it), or commit first. The server cannot see this deadlock, since half of it is in your program.";

export const WORDING: Record<Reason, Wording> = {
  'own-lock': {
    kind: 'deadlock',
    resource: 'database lock',
    summary: ({ library }) =>
      `The holder of a database lock awaits a query on another connection (${library}), and the server says that this query waits for that lock.`,
    cycle: [
      'a holder took the connection that has the lock',
      'before it lets go, it awaits a query that needs the lock',
    ],
    fix: OWN_LOCK_FIX,
  },
  'probably-own-lock': {
    kind: 'stall',
    resource: 'database lock',
    summary: ({ library }) =>
      `An open transaction awaits a query that has stalled on another connection (${library}), probably on a row that the transaction has locked.`,
    fix: OWN_LOCK_FIX,
  },
  'idle-transaction': {
    kind: 'stall',
    resource: 'database lock',
    summary: ({ library }) =>
      `A query (${library}) has stalled while a transaction on the same server stays open and idle, perhaps on a row that the transaction has locked.`,
    fix: 'Commit or roll back on every path, before the connection goes back to its pool. If the transaction awaits that query, run it on the same connection.',
  },
  'returned-lock': {
    kind: 'leak',
    resource: 'database lock',
    summary: ({ library }, holder) =>
      `A query (${library}) waits for an advisory lock that went back to this process's pool with its connection (${holder?.name}), and was never unlocked.`,
    fix: 'Unlock in a finally block, on the connection that took the lock, before you release it. Or use pg_advisory_xact_lock, which ends with its transaction.',
  },
  'other-session': {
    kind: 'stall',
    resource: 'database lock',
    summary: ({ library }, holder) =>
      `A query (${library}) waits for a lock, which the server says is held by ${holder?.name ?? 'a session that it does not name'}.`,
    fix: 'See what that session is waiting for, and keep its transaction short. A lock time-out would make this query fail instead of waiting.',
  },
  blocking: {
    kind: 'stall',
    resource: 'connection',
    summary: ({ library }) =>
      `Commands are queued on a connection (${library}) behind a blocking command, and cannot run until that returns.`,
    fix: 'Give blocking commands, such as BLPOP and XREAD BLOCK, a connection of their own: client.duplicate(). If what they wait for is queued behind them, it will never come.',
  },
  down: {
    kind: 'stall',
    resource: 'connection',
    summary: ({ library, address }) =>
      `Commands wait for a connection (${library})${address ? ` to ${address}` : ''} that is down, and the client keeps trying to reconnect.`,
    fix: 'Check the address and the server. To fail instead of waiting, turn off the offline queue (enableOfflineQueue: false, or disableOfflineQueue: true), or give commands a timeout.',
  },
};
