/** Asks V8 and Node for facts about this thread, on demand and with no hooks. */
export { awaitStacksOf } from './await-stack.js';
export { Locator } from './functions.js';
export { handleFactOf, keepersOfTheLoop } from './handles.js';
export { withSharedMirror } from './mirror.js';
export { hasBegun, type OpenResponse, openResponses, requestFactOf, segmentOf } from './requests.js';
