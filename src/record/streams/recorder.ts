/** All that the recording of streams uses of the recorder's insides. */
/* eslint-disable @typescript-eslint/no-explicit-any */
import { tracker as recorder } from '../tracker.js';

export type Activity = any;
export type Claim = any;
export type IdleBuffer = any;
export type Custody = any;
export type Resource = any;
export type { PromiseRecord } from '../records.js';
export const isTimerPending = (_timer: unknown): boolean => false;
export const patchListening = (_wrap: (original: any) => (this: any, ...args: any[]) => unknown): void => {};
export const tracker = {
  ...recorder,
  surveys: new Set<unknown>(),
  subscriptions: recorder.openSteps,
  follow: (_promise: unknown): any => undefined,
};
