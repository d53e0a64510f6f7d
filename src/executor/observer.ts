import type { Claim } from './claim.js';
import type { Frame } from './frame.js';
import type { Leaf } from './leaf.js';
import type { TaskFrame } from './task.js';

/**
 * Events for the testing tools, set as `context.observer`. Each is called synchronously, so `captureSite` in it sees the
 * user's line, and `context.task` and `context.frame` say who is running. None may throw.
 */
export interface Observer {
  /** One of the built-in futures was made. Its `frame` stays unset until it is polled. */
  created?(leaf: Leaf<unknown>): void;
  /** `spawn`, `pin`, `select`, a join or a stream took a future. Its `state` stays `unstarted` until it is polled. */
  taken?(frame: Frame): void;
  /** A leaf is about to be polled for the first time. Return true to make it wait one turn first. */
  reached?(leaf: Leaf<unknown>, frame: Frame): boolean | void;
  /** A poll of a leaf found that it must wait. */
  waiting?(leaf: Leaf<unknown>, frame: Frame): void;
  /** A task is about to be polled, or aborted. It is still parked where it waited. */
  polling?(task: TaskFrame): void;
  /** A future is about to be dropped. It is still parked where it waited. */
  dropping?(frame: Frame): void;
  /** A poll of a task is over. */
  polled?(task: TaskFrame): void;
  /** Permits were asked for, by a request that is prepared to wait. */
  requested?(claim: Claim<unknown>): void;
  granted?(claim: Claim<unknown>): void;
  /** Granted permits were given back, or forgotten, or passed to a message in a channel. */
  released?(claim: Claim<unknown>): void;
  /** A `send` was dropped with its message, polled or not. */
  messageLost?(claim: Claim<unknown>): void;
}
