/**
 * A snapshot: who waits for whom, as plain data that can cross to another thread.
 *
 * Every node stands for one yes-or-no question, and the analysis finds the least set of yeses:
 *
 * - actor: can it run again? Yes if any (or all) of the nodes that it is `on` can.
 * - hold: can its permits come back? Yes if any of the actors that it is released `by` can run.
 * - wait: can it be granted? Yes if the free permits and those of the holds that can come back are enough.
 * - resource: can permits appear from nowhere? Only through its escapes, which then free all of its waits.
 *
 * A way out is a yes that does not follow from those rules. A snapshot only names the ways out that it sees, and gives
 * the facts of each guard. `diagnose/judge.ts` adds what follows from them: escapes, faults, and who has each guard.
 */
import type { Stack, StackFrame } from '../core/call-site.js';
import type { Uncovered } from '../core/uncovered.js';
import type { ExecutorWay, HolderState } from './executor/facts.js';
import type { ByHandFacts, ClaimFacts, PlainWay, WorkFact } from './record/facts.js';
import type { SessionFact } from './databases/facts.js';
import type { Facts } from './facts.js';
import type { StreamFacts } from './streams/facts.js';

/** An index into `Snapshot.nodes`. */
export type NodeId = number;

/** `diagnose/ways-out.ts` says how far each is believed. */
export interface WayOut {
  way: PlainWay | ExecutorWay;
  /** It counts only if this node can progress. */
  via?: NodeId;
  /** An adapter's own sentence. */
  why?: string;
}

/** A way out, as judged. */
export interface Escape {
  /**
   * - `sure`: a way out, such as a running timer. No finding.
   * - `likely`: a way out until the node's `since` is several thresholds old; from then on, as `possible`.
   * - `possible`: allows a suspicion, and prevents its confirmation.
   */
  certainty: 'sure' | 'likely' | 'possible';
  /** A whole sentence for the report's list of what is unknown. */
  why: string;
  /** The escape counts only if this node can progress. */
  via?: NodeId;
  /** It would still come about if the event loop ran on, as an unref'd timer would. */
  outlastsLoop?: boolean;
}

/** Why a node is to blame if it turns out to be stuck. `diagnose/wording/findings.ts` gives each its kind and its fix. */
export type Fault =
  /** An executor future that was woken, and that its task no longer polls. */
  | 'unpolled'
  /** The same, but only a guess: it holds nothing, and may or may not be what would end a wait for a message. */
  | 'bystander'
  /** An acquire that was granted after its caller had stopped listening. */
  | 'abandoned'
  /** An acquire that was granted, and whose promise nobody has awaited. */
  | 'unawaited'
  | 'parked-generator'
  /** A finished result that holds a guard, in a buffer that nobody reads. */
  | 'unread-result'
  | 'unread-body'
  | 'unread-pipe'
  | 'unread-stream'
  | 'open-cursor'
  | 'not-released'
  /** A bare promise whose creator finished without arranging to resolve it. */
  | 'never-resolved'
  /** A job that `clear()` or `kill()` left unsettled. */
  | 'discarded'
  /** A wait that its library's timeout has ended. */
  | 'timed-out'
  /** A bare promise that nothing is seen to be working on, in a function that has let earlier callers through. */
  | 'left-alone';

interface BaseNode {
  name?: string;
  /** Where a resource was made, a hold or a wait was asked for, or an actor is parked. */
  stack?: Stack;
  /** When it came to be in this state, on the clock of `Snapshot.takenAt`. */
  since?: number;
  /** For a node whose age only a series of snapshots shows: the same for as long as it stays in this state. */
  id?: string;
  /** With `id`: any number that changes when it gets somewhere, which starts its age again. */
  progress?: number;
  waysOut?: WayOut[];
  /** For a guard that is with one of the executor's futures. */
  holderState?: HolderState;
  escapes?: Escape[];
  fault?: Fault;
}

export interface ActorNode extends BaseNode {
  type: 'actor';
  /** A noun for the reader: `task`, `future`, `async function`, `promise`, `timer`. */
  role: string;
  needs: 'any' | 'all';
  /** With no node here and no escape, it is a dead end. */
  on: NodeId[];
  /** For the user's own `new Promise`, under `trace: all`. */
  byHand?: ByHandFacts;
}

export interface ResourceNode extends BaseNode {
  type: 'resource';
  /** The same in every snapshot of this thread, and unique in it. */
  uid: string;
  /** A noun for the reader: `mutex`, `queue`, `pool`, `channel`. */
  kind: string;
  library?: string;
  capacity?: number;
  free: number;
  /** It is not one of the executor's. */
  isPlainAsync?: boolean;
  /** Where it has been asked for, for holds whose own site was missed. */
  knownSites?: Stack[];
}

export interface HoldNode extends BaseNode {
  type: 'hold';
  resource: NodeId;
  permits: number;
  /** As `WaitFact.ties` has it. */
  claimId?: string;
  /** The actors that could give it back, its holder first. */
  by: NodeId[];
  /** Where the holder is now, if that is not the stack of the first of `by`. */
  parkedAt?: Stack;
  /** Its holder finished by throwing. */
  didThrow?: boolean;
  /** For an undriven holder: where whoever should drive it is waiting instead. */
  stoppedAt?: Stack;
  /** It is a stream's buffer, and `by` are partway through reading it. */
  isReading?: boolean;
  /** For a library's resource. */
  claim?: ClaimFacts;
  /** It lasts until someone releases it by hand. */
  byGuard?: HeldByGuard;
}

export interface HeldByGuard {
  /** The same in every snapshot. */
  id: string;
  /** It is of a semaphore, or of a lock whose own `release()` has been used, so its guard is not the only way to end it. */
  canAnyoneRelease: boolean;
}

export interface WaitNode extends BaseNode {
  type: 'wait';
  resource: NodeId;
  /** The permits that it still lacks; `idle` waits for every hold to end. */
  wants: number | 'idle';
  since: number;
  /** The call that dropped it from its queue. */
  discardedAt?: Stack;
  /** When its library's timeout ended it. */
  timedOutAt?: number;
  /** A timeout or a signal of the user's can end it. */
  canEnd?: boolean;
  /** Where each function of its stack begins, which ties it to the request whose handler it runs in. */
  functions?: StackFrame[];
  traceId?: string;
  /** How many equal waits this node stands for. One if absent. */
  count?: number;
}

export type GraphNode = ActorNode | ResourceNode | HoldNode | WaitNode;

export interface EntryNode {
  /** Zero for the main module. */
  id: number;
  node: NodeId;
  isTest?: boolean;
  /** The ids of the tests that it runs in. */
  outer?: number[];
}

export interface Snapshot {
  /** Milliseconds since the Unix epoch. */
  takenAt: number;
  /** Nothing can run any more: the event loop is dry, or virtual time has no timer left. */
  drained: boolean;
  nodes: GraphNode[];
  /** How many resources with a long wait were left out, to keep the pause short. */
  unexamined?: number;
  entries: EntryNode[];
  /** What can call the program's code. Listed only if there are nodes. */
  work?: WorkFact[];
  /** The ids of the guards that, by two reads of memory, only the stuck functions and their library can reach. */
  sealedGuards?: string[];
  /** It was taken at `trace: light`, with no await graph. */
  isLight?: boolean;
  /** Node says that the main module is stopped at a top-level `await`. */
  isMainUnsettled?: boolean;
  streams?: StreamFacts;
  uncovered: Uncovered[];
  /** What else is waiting, if that was asked for. */
  facts?: Facts;
  /** The connections to databases that bear on a stalled query. */
  sessions?: SessionFact[];
}
