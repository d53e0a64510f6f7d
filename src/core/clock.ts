import { performance } from 'node:perf_hooks';

// Bound now, before a test runner's fake timers can replace it.
const elapsed = performance.now.bind(performance);
const origin = performance.timeOrigin;

let virtual: (() => number) | undefined;

/** Milliseconds since the Unix epoch. Monotonic, and virtual while virtual time is on. */
export function now(): number {
  return virtual ? virtual() : origin + elapsed();
}

/** Makes `now` read a virtual clock, or the real one again. */
export function setVirtualClock(read: (() => number) | undefined): void {
  virtual = read;
}
