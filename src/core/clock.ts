import { performance } from 'node:perf_hooks';
import { shared } from './shared.js';

// Bound now, before a test runner's fake timers can replace it.
const elapsed = performance.now.bind(performance);
const origin = performance.timeOrigin;

const clock = shared('clock', () => ({ virtual: undefined as (() => number) | undefined }));

/** Milliseconds since the Unix epoch. Monotonic, and virtual while virtual time is on. */
export function now(): number {
  return clock.virtual ? clock.virtual() : origin + elapsed();
}

/** Makes `now` read a virtual clock, or the real one again. */
export function setVirtualClock(read: (() => number) | undefined): void {
  clock.virtual = read;
}
