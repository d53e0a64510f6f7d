import { performance } from 'node:perf_hooks';
import timers from 'node:timers';

// Kept from before a test runner's fake timers, which replace the exports of node:timers too.
export const { clearInterval, clearTimeout, setImmediate, setInterval, setTimeout } = timers;

/** Node runs a timer with a longer delay at once. */
export const MAX_TIMER_MS = 2 ** 31 - 1;

const sinceOrigin = performance.now.bind(performance);
const origin = performance.timeOrigin;

/** Real milliseconds, even under virtual time, on a scale that all threads share. */
export function elapsed(): number {
  return origin + sinceOrigin();
}

/** Blocks this thread. Only for a process that is on its way out. */
export function pause(ms: number): void {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
}
