import { tracker } from './tracker.js';

/** Starts recording what adapters report. Call it again after turning `tracing.all` on. */
export const startNativeTracking = tracker.start;
