import { type CallSite, captureSite } from '../core/call-site.js';
import { now } from '../core/clock.js';
import { SiteBudget } from '../core/site-budget.js';
import { IndexedSet } from './indexed-set.js';
import type { ClaimRecord, FrameRecord, LeafRecord, PermitsRecord, PinOrStreamRecord, TaskRecord } from './records.js';
import { EventLoopRuntime, type Runtime } from './runtime.js';

/**
 * Events for the testing tools, set as `context.observer`. Each is called synchronously, so `captureSite` in it sees the
 * user's line, and `context.task` and `context.frame` say who is running. None may throw.
 */
export interface Observer {
  /** One of the built-in futures was made. Its `frame` stays unset until it is polled. */
  created?(leaf: LeafRecord): void;
  /** `spawn`, `pin`, `select`, a join or a stream took a future. Its `state` stays `unstarted` until it is polled. */
  taken?(frame: FrameRecord): void;
  /** A leaf is about to be polled for the first time. Return true to make it wait one turn first. */
  reached?(leaf: LeafRecord, frame: FrameRecord): boolean | void;
  /** A poll of a leaf found that it must wait. */
  waiting?(leaf: LeafRecord, frame: FrameRecord): void;
  /** A task is about to be polled, or aborted. It is still parked where it waited. */
  polling?(task: TaskRecord): void;
  /** A future is about to be dropped. It is still parked where it waited. */
  dropping?(frame: FrameRecord): void;
  /** A poll of a task is over. */
  polled?(task: TaskRecord): void;
  /** Permits were asked for, by a request that is prepared to wait. */
  requested?(claim: ClaimRecord): void;
  granted?(claim: ClaimRecord): void;
  /** Granted permits were given back, or forgotten, or passed to a message in a channel. */
  released?(claim: ClaimRecord): void;
  /** A `send` was dropped with its message, polled or not. */
  messageLost?(claim: ClaimRecord): void;
}

/** What is running now, and where a snapshot starts looking. One for all copies of the package. */
export const context = {
  frame: undefined as FrameRecord | undefined,
  task: undefined as TaskRecord | undefined,
  /** How many leaves `frame` has reached in this poll. */
  streak: 0,
  /** For tasks that are spawned from outside any task. */
  runtime: new EventLoopRuntime() as Runtime,
  observer: undefined as Observer | undefined,
  /** Numbers tasks and resources, and so says which of two events came first. */
  sequence: 1,
  /** Where the drop that is under way collects the errors of its cleanup. */
  cleanupErrors: undefined as unknown[] | undefined,
  /** Locks and channels with a queue. */
  contended: new IndexedSet<PermitsRecord>(),
  /** Pins and streams that were woken while nobody was polling them. */
  neglected: new IndexedSet<PinOrStreamRecord>(),
};

export function currentRuntime(): Runtime {
  return context.task ? context.task.runtime : context.runtime;
}

/** The time for tracking. In a task it is a little stale, and much cheaper than the clock. */
export function stamp(): number {
  return context.task ? context.task.runtime.stamp : now();
}

/** Enough to get past our own frames to the caller. */
const SITE_DEPTH = 6;
const sites = new SiteBudget();

/** The user's line that is making a pin, a scope or the like, if the budget allows. */
export function callerSite(): CallSite | undefined {
  return sites.spend(stamp()) ? captureSite(SITE_DEPTH, callerSite) : undefined;
}
