import { elapsed } from './timers.js';

let virtual: (() => number) | undefined;

/** Milliseconds since the Unix epoch. Monotonic, and virtual while virtual time is on. */
export function now(): number {
  return virtual ? virtual() : elapsed();
}

/** Makes `now` read a virtual clock, or the real one again. */
export function setVirtualClock(read: (() => number) | undefined): void {
  virtual = read;
}
