import { now } from '../core/clock.js';
import { shared } from '../core/shared.js';
import { EventLoopRuntime, ring } from './event-loop-runtime.js';
import type { Observer } from './observer.js';
import type { FrameRecord, KeeperRecord, PermitsRecord, TaskRecord } from './records.js';
import { Roster } from './roster.js';
import type { Runtime } from './runtime.js';

/** What is running now, and where a snapshot starts looking. One for all copies of the package. */
export const context = shared('executor', () => ({
  frame: undefined as FrameRecord | undefined,
  task: undefined as TaskRecord | undefined,
  /** How many leaves `frame` has reached in this poll. */
  streak: 0,
  /** For tasks that are spawned from outside any task. */
  runtime: new EventLoopRuntime() as Runtime,
  /** The callback of that runtime's own timers. */
  ring,
  observer: undefined as Observer | undefined,
  /** Numbers tasks and resources, and so says which of two events came first. */
  sequence: 1,
  /** Where the drop that is under way collects the errors of its cleanup. */
  cleanupErrors: undefined as unknown[] | undefined,
  /** Locks and channels with a queue. */
  contended: new Roster<PermitsRecord>(),
  /** Pins and streams that were woken while nobody was polling them. */
  neglected: new Roster<KeeperRecord>(),
}));

export function currentRuntime(): Runtime {
  return context.task ? context.task.runtime : context.runtime;
}

/** The time for tracking. In a task it is a little stale, and much cheaper than the clock. */
export function stamp(): number {
  return context.task ? context.task.runtime.stamp : now();
}
