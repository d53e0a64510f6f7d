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
