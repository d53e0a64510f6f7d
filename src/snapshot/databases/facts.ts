/** The connections to databases that bear on a stalled query, as plain data. Lines and ages are in the graph's nodes. */
import type { ServerAnswer } from '../../core/lock-waits.js';

/** An index into `Snapshot.nodes`. */
type NodeId = number;

export interface SessionFact {
  library: string;
  address?: string;
  /** What a SQL server calls this session. */
  id?: number;
  /** Why its query is not answered, as `Session.state` has it. */
  state?: 'blocking' | 'polling' | 'down' | 'unread';
  /** It has a query in flight, stalled or not. */
  isBusy?: boolean;
  /** Its query in flight, if that has stalled. */
  query?: StalledQuery;
  /** The stalled queries behind that one, by line. Only with a `state`. */
  queued?: StalledQuery[];
  /** Whoever has its transaction, or else has borrowed it. */
  hold?: NodeId;
  /** When its open transaction began. */
  transactionSince?: number;
}

export interface StalledQuery {
  node: NodeId;
  /** The nodes that whoever awaits it is waiting on. */
  awaitedAs: NodeId[];
  /** How many equal ones this stands for. One if absent. */
  count?: number;
  /** Absent without `askDatabase`. */
  answer?: ServerAnswer;
}
