/** What a database server said when it was asked who blocks a query. It is plain data, with no SQL in it. */

/** A session, and one of the sessions that block it. */
export interface LockWait {
  waiter: number;
  /** It may be, although the server names no blocker. */
  isLocked: boolean;
  blocker?: number;
  /** The age of the blocker's transaction, if it has one and the server tells. */
  blockerAgeMs?: number;
}

export type ServerAnswer =
  | { state: 'asking' }
  /** `why` is a whole sentence. */
  | { state: 'failed'; why: string }
  | { state: 'answered'; at: number; waits: LockWait[] };
