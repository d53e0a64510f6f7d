import type { Stack } from '../../core/call-site.js';

/** One thing that is waiting, or several equal ones. It is a fact and accuses nobody. */
export interface Pending {
  type: 'await' | 'request' | 'handle' | 'query';
  /** What an `await` waits for, or what the others are: `an event, "warm"`, `GET /prices/:id`. */
  label: string;
  count: number;
  /** Of the oldest, where it is known. */
  durationMs?: number;
  /** Innermost frame first: the await stack, or the line that made it. */
  stack: Stack;
  /** How `stack` relates to it, where that is not `at`: `made at`, `callback at`. */
  caption?: string;
  /** What else is known, as phrases: `the child has exited`. */
  notes?: string[];
  /** Other lines to read, such as where the awaited thing was made. */
  related?: Related[];
  /** What to do if it should not be waiting. */
  hint?: string;
  /** It usually waits by design, or no line of the user's is involved. */
  idle?: boolean;
  /** The pid of the child process that it is, or that it waits for. */
  child?: number;
  /** Only in a report that covers several processes. */
  pid?: number;
}

export interface Related {
  /** How `stack` relates to the entry: `made at`, `handler at`. */
  caption: string;
  stack: Stack;
  /** What it is, if it is a thing of its own, such as a connection. */
  label?: string;
}
