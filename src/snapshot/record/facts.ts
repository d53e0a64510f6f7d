/** What a snapshot says of plain async code. Each number that is called a node is an index into `Snapshot.nodes`. */
import type { Stack } from '../../core/call-site.js';

/** What was seen that may let a node progress. */
export type PlainWay =
  | 'ready'
  | 'timer'
  | 'own-timer'
  | 'by-hand'
  | 'unproven-await'
  | 'sibling-may-fail'
  | 'work-in-flight'
  | 'can-end'
  | 'adapter-says'
  | 'signal'
  | 'unobserved-promise'
  | 'unexamined'
  | 'some-unexamined';

/** One hold on a library's resource. */
export interface ClaimFacts {
  /** The node of the promise that its job returned. */
  job?: number;
  guard?: GuardFacts;
  /** Its guard was not followed, and a read of memory has found that only the library can reach it. */
  isLost?: boolean;
  /** What its adapter says that it is doing. */
  busy?: string;
  unread?: 'body' | 'cursor';
  isShared?: boolean;
  unfinished?: 'body' | 'cursor';
  isDedicated?: boolean;
  /** The nodes that its adapter says would move it on. */
  waitsFor?: number[];
  /** An index into the snapshot's stream ends. */
  stream?: number;
  canEnd?: boolean;
  doubt?: string;
  /** The waiting requests that were made while it was in reach. */
  inner?: InnerRequest[];
  /** With no await graph: the nodes of waits whose stack passes through the function that asked for this hold. */
  waitsInFunction?: number[];
  /** Its resource has room for more than one holder. */
  hasSeveralPermits?: boolean;
  /** Who has released this resource before, besides holders. */
  releasedBy?: { helper: boolean; caller: boolean };
}

export interface InnerRequest {
  node: number;
  /** A function that has the guard made it, for the same resource. */
  isRepeat?: boolean;
  /** Its stack passes again through a function that had called for the hold. */
  isFromCaller?: boolean;
}

export interface GuardFacts {
  /** Each comes after the one that it got the guard from. */
  holders: HolderFacts[];
  /** A library asked for it, on behalf of a call of the user's. */
  isLibrarys?: boolean;
  /** No object stands for it, as with a semaphore that anyone may release. */
  isImplicit?: boolean;
  /** It went to more places than are followed. */
  isUntracked?: boolean;
  /** The node of the function that asked for it, if that is still running and never got it. */
  asker?: number;
}

/** A function, handler or promise that a guard has reached. */
export interface HolderFacts {
  kind: 'function' | 'handler' | 'callback' | 'combinator' | 'task' | 'promise';
  /** Its node, while it is unfinished. */
  node?: number;
  /** An index into `holders`. */
  from?: number;
  isUsers?: boolean;
  /** What it finished with, if that is known. */
  outcome?: 'carries' | 'closure' | 'yielded' | 'empty' | 'threw';
  finishedAt?: Stack;
  /** It was resolved by hand, with a value that holds the guard. */
  wasOffered?: boolean;
  /** What it was to pass the guard to had already settled. */
  cameLate?: boolean;
  hasWaited?: boolean;
  /** Something has subscribed to its result. */
  isSubscribed?: boolean;
  /** It began before promises were watched, so its end was not seen. */
  isUnseen?: boolean;
  /** What it started while it had the guard, and is still pending. */
  handOffs?: HandOffFacts[];
}

export type HandOffFacts =
  | { type: 'helper'; node: number; isHandler?: boolean }
  | { type: 'timer' | 'interval' | 'listener'; callsGuard?: boolean };

export interface ByHandFacts {
  /** Where its resolve function may be. */
  resolver?: GuardFacts;
  /** Another call of the function that made it is waiting for it. */
  isAwaitedByLaterCall?: boolean;
  /** If its maker started nothing to resolve it: the last call of the same function that got through. */
  lastThrough?: Stack;
}

/** Something that can call the program's code without any promise settling. */
export interface WorkFact {
  /**
   * A `request` is an inbound one that has not been answered, and a `thread` may be running a job of Node's pool.
   * A `backlog` is the waiters of one resource, which a library may let in by a timer of its own.
   * A `library-timer` repeats or is unref'd, in a library with no adapter.
   */
  kind:
    | 'timer'
    | 'interval'
    | 'io'
    | 'request'
    | 'child'
    | 'worker'
    | 'thread'
    | 'backlog'
    | 'library-timer'
    | 'server'
    | 'signal'
    | 'subscription'
    | 'atomic-wait';
  /** For a backlog: the `uid` of its resource. */
  resource?: string;
  /** When it started, if that was seen. */
  since?: number;
  /** As a node's: for one whose age only a series of snapshots shows. */
  id?: string;
  dueAt?: number;
  /** The test that started it, and then those that it runs in. `any` if that cannot be told. */
  tests?: number[] | 'any';
  /** A hook or a test's file may have started it. */
  isOfSetUp?: boolean;
}
