/**
 * A program that makes promises faster than they can be recorded may hang straight afterwards. So the last few that were
 * awaited unrecorded are kept for a moment, and V8 is asked for their await stacks.
 */
import { shared } from '../../core/shared.js';
import type { Stack } from '../../core/call-site.js';
import { awaits, type Waiter } from './awaits.js';
import { waiterOf } from './stamp.js';

export interface LateWait {
  leaf: Waiter;
  stack: Stack;
  since: number;
}

const KEPT = 32;

const state = shared('pending-late', () => ({
  promises: [] as object[],
  count: 0,
  waits: [] as LateWait[],
  /** The first copy of the package has the hooks, and only it can read their records. */
  waiterOf,
}));

export function noteUnrecorded(promise: object): void {
  state.promises[state.count++ % KEPT] = promise;
  awaits.hasGaps = true;
}

/** Gives them up, each with the record that will say when it has settled. */
export function takeUnrecorded(): [object, Waiter][] {
  state.count = 0;
  return [...new Set(state.promises.splice(0))].map((promise) => [promise, state.waiterOf(promise)]);
}

/** Adds `found`, and gives all that still wait. */
export function lateWaits(found: LateWait[] = []): readonly LateWait[] {
  const isWaiting = ({ leaf }: LateWait): boolean => !leaf.isSettled && leaf.generation === awaits.generation;
  return (state.waits = [...state.waits, ...found].filter(isWaiting).slice(-KEPT));
}
