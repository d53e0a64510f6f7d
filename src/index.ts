export { FuturelockError } from './core/errors.js';
export { HangError, run, startWatchdog, type WatchdogHandle, type WatchdogOptions } from './watchdog/index.js';
export { track, type TrackOptions } from './adapters/index.js';
export {
  trackResource,
  type AskOptions,
  type ResourceOptions,
  type TrackedClaim,
  type TrackedResource,
} from './native/index.js';

export type { Future, FutureLike, Named, Output } from './executor/future.js';
export { pin, type Pin } from './executor/pin.js';
export { spawn, type SpawnOptions, type Task } from './executor/task.js';
export { select, type Selected, timeout } from './futures/select.js';
export { sleep, yieldNow } from './futures/sleep.js';
export type { Stream } from './futures/stream.js';
export { wait } from './futures/wait.js';
export { channel, type Sender, type SendPermit } from './sync/channel.js';
export type { Guard } from './sync/guard.js';
export { Mutex } from './sync/mutex.js';
export type { Receiver } from './sync/receiver.js';
