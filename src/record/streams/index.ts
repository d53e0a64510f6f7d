/** What adapters say of streams and children: where they are made, how they are connected, who reads and who waits. */
export { listenerIn, observeListeners } from '../listeners.js';
export {
  areWaitsRecorded,
  type End,
  existingNotes,
  inletOf,
  isFollowed,
  noteConnected,
  noteMade,
  notesOf,
  outletOf,
} from './notes.js';
export { noteRead } from './reading.js';
export { addSource, hasPeer, isNodeStream, link, type NodeStream, noteChanged, webStateOf } from './state.js';
export { isInsideNewPromise, noteListener, noteWait, type WaitTarget } from './waits.js';
