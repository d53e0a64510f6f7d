/** All that an adapter may import of what is recorded for `pending`. */
export { privateField } from '../stamps.js';
export { noteBodyBytes, noteHandle, noteSpawned, passOrigin } from './handles.js';
export { noteClose, noteEntered } from './inbound.js';
export { noteNativeCall } from './native-calls.js';
export { currentOwner, type QueryInFlight, querySources } from './sources.js';
export { afterEachCall, type Undo, whileRecording } from './switch.js';
