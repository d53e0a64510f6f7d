/** All that the recording of streams uses of the recorder's insides. */
export { endGuard } from '../guards.js';
export { listenerOn } from '../listeners.js';
export type { Guard, PromiseRecord } from '../records.js';
export { privateField } from '../stamps.js';
export { tracker } from '../tracker.js';
