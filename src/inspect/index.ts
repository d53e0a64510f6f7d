/** Asks V8 and Node for facts about this thread, on demand and with no hooks. */
export { awaitStacksOf } from './await-stack.js';
export { connectionFactsOf } from './connections.js';
export { locationOf, Locator } from './functions.js';
export { type Annotate, handleFactOf, inspectHandles, keepersOfTheLoop } from './handles.js';
export type { HeapPolicy } from './heap.js';
export { withSharedMirror } from './mirror.js';
export { firstSegmentOf, hasBegun, type OpenResponse, openResponses, requestFactOf } from './requests.js';
export { expressMiddlewareOf } from './routes.js';
export { inspectThread } from './thread.js';
export { pendingTimers } from './timers.js';
export { inspectWaits } from './waits.js';
