/** What adapters say of streams and children: where they are made, how they are connected, who reads and who waits. */
export { addSource, type End, link } from './end.js';
export { hasPeer, isNodeStream, nodeInlet, nodeOutlet, type NodeStream, childEnd } from './node-ends.js';
export { areWaitsRecorded, existingNotes, isFollowed, noteConnected, noteMade, noteMoved, notesOf } from './notes.js';
export { noteRead } from './reading.js';
export { patchListening } from './recorder.js';
export { describeBody } from './response.js';
export { isInsideNewPromise, noteWait, type WaitTarget } from './waits.js';
export { webInlet, webOutlet, webStateOf } from './web-ends.js';
