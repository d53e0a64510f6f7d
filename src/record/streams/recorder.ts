/** All that the recording of streams uses of the recorder's insides. */
export { patchListening } from '../callbacks.js';
export type { Activity, Claim, IdleBuffer } from '../claim.js';
export type { Custody } from '../guard.js';
export { isTimerPending, type PromiseRecord } from '../promise.js';
export type { Resource } from '../resource.js';
export { tracker } from '../tracker.js';
