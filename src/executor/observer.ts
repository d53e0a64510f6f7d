import type { ClaimRecord, FrameRecord, LeafRecord, TaskRecord } from './records.js';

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
