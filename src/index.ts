export { FuturelockError } from './core/errors.js';
export {
  HangError,
  type ResourceStats,
  run,
  startWatchdog,
  type WatchdogHandle,
  type WatchdogOptions,
  type WatchdogStats,
} from './watchdog/index.js';
export type { Finding, Party } from './diagnose/finding.js';
export type { StackFrame } from './core/call-site.js';
export type { Report } from './report/report.js';
export { track, type TrackOptions } from './adapters/index.js';
export {
  trackResource,
  type Activity,
  type AskOptions,
  type ResourceOptions,
  type TrackedClaim,
  type TrackedResource,
} from './record/index.js';

export type { Future, FutureLike, Named, Output, Waiting } from './executor/future.js';
export { pin, type Pin } from './executor/pin.js';
export { spawn, type SpawnOptions, type Task } from './executor/task.js';

export { buffered, type FutureStream, ordered, unordered, type UnorderedOptions } from './futures/future-stream.js';
export { interval, type Interval, type IntervalOptions } from './futures/interval.js';
export { join, tryJoin } from './futures/join.js';
export { aborted, leaf, type LeafDefinition } from './futures/leaf.js';
export { type Scope, scope } from './futures/scope.js';
export { select, type Selected, timeout } from './futures/select.js';
export { sleep, yieldNow } from './futures/sleep.js';
export { fromAsyncIterable, type Stream } from './futures/stream.js';
export { TaskSet } from './futures/task-set.js';
export { toPromise, withGuard } from './futures/to-promise.js';
export { wait } from './futures/wait.js';

export { channel, type Sender, type SendPermit, unboundedChannel, type UnboundedSender } from './sync/channel.js';
export type { Guard } from './sync/guard.js';
export type { Receiver } from './sync/mailbox.js';
export { Mutex, RwLock } from './sync/mutex.js';
export { Notify } from './sync/notify.js';
export { oneshot, type OneshotReceiver, type OneshotSender } from './sync/oneshot.js';
export { type Permit, Semaphore } from './sync/semaphore.js';
export { watch, type WatchReceiver, type WatchSender } from './sync/watch.js';

export { cancelChannel, type CancelReceiver, type CancelSender } from './cancel-safety/cancel-channel.js';
export { type ActionPermit, type Poison, PoisonError, RobustMutex } from './cancel-safety/robust-mutex.js';
export { collectThenTry, forEachConcurrentThenTry, forEachThenTry, joinThenTry } from './cancel-safety/then-try.js';
export { reserveWrite, writeAll, type WriteAll, type WritePermit } from './cancel-safety/writable.js';
