/** What a database server said when it was asked who blocks a query. It is plain data, with no SQL in it. */

/** A session, and one of the sessions that block it. */
export interface LockWait {
  waiter: number;
  /** It may be, although the server names no blocker. */
  isLocked: boolean;
  /** Such a lock may outlive a transaction. */
  isAdvisory?: boolean;
  /** PostgreSQL gives 0 for a prepared transaction, which has no session. */
  blocker?: number;
  /** The age of the blocker's transaction, if it has one and the server tells. */
  blockerAgeMs?: number;
}

export type ServerAnswer =
  | { state: 'asking' }
  /** `why` is a whole sentence. */
  | { state: 'failed'; why: string }
  /** `returned` are the holders of advisory locks that had gone back to a pool of ours when it was asked. */
  | { state: 'answered'; at: number; waits: LockWait[]; returned?: number[] };
