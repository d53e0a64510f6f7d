/** All that an adapter may import of the recorder. `trackResource` and its types are public. */
export {
  type After,
  asJob,
  asLibrary,
  type Call,
  currentHoldings,
  currentOrigin,
  follow,
  followed,
  intercept,
  intercepted,
  type Interceptor,
  promisedToCaller,
  trustThenable,
} from './calls.js';
export { explain } from './claim.js';
export { blockingCalls, bodyBytes, mayGetMessages, noteLine, watchedPaths } from './handles.js';
export { noteClose, noteEntered } from './inbound.js';
export { noteJob } from './jobs.js';
export { noteSocketError } from './mishaps.js';
export { noteCovered } from './origins.js';
export { nameOf, oldestOf, resourceOf, setName, setParts, shareBudget, trackResource } from './resource.js';
export { privateField } from './stamps.js';
export { seenByImports } from './timers.js';
export type { Activity, AskOptions, ResourceOptions, TrackedClaim, TrackedResource } from './tracked.js';
export {
  arePromisesWatched,
  expectPromises,
  isStarted,
  watchWhileQuiet,
  watchPromises,
  whenTracingAll,
  whileRecordingLines,
} from './watching.js';
