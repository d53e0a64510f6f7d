/**
 * A program that makes promises faster than their lines can be taken may hang straight afterwards. So the last few that
 * were awaited without a line are kept for a moment, and V8 is asked for their await stacks.
 */
import type { Stack } from '../core/call-site.js';
import type { PromiseRecord } from './records.js';
import { ensureRecord } from './stamps.js';

export interface LateWait {
  awaited: PromiseRecord;
  stack: Stack;
  since: number;
}

const KEPT = 32;

/** What the recording of lines has missed. */
export const gaps = {
  hasAny: false,
  /** How many waits were forgotten to make room. */
  dropped: 0,
};

const promises: object[] = [];
let count = 0;
let waits: LateWait[] = [];

export function noteUnlocated(promise: object): void {
  promises[count++ % KEPT] = promise;
  gaps.hasAny = true;
}

/** Gives them up, each with the record that will say when it has settled. */
export function takeUnlocated(): [object, PromiseRecord][] {
  count = 0;
  return [...new Set(promises.splice(0))].map((promise) => [promise, ensureRecord(promise)]);
}

/** Adds `found`, and gives all that still wait. */
export function lateWaits(found: LateWait[] = []): readonly LateWait[] {
  return (waits = [...waits, ...found].filter(({ awaited }) => !awaited.settled).slice(-KEPT));
}

/** Without the hook, nothing would ever say that these had ended. */
export function forgetLateWaits(): void {
  promises.length = waits.length = 0;
}
