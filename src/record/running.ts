import { emptySlots } from '../core/slot.js';
import type { Held, PromiseRecord, Origin } from './records.js';

/** What one stretch of code is, which a call into a library or a job sets aside. */
export interface Context {
  held: Held | undefined;
  /** The function or `then` handler that this job runs. */
  actor: PromiseRecord | undefined;
  /** The promise that this job resolves with a thenable. */
  adopter: PromiseRecord | undefined;
  /** The newest candidate for the next `await`. */
  top: PromiseRecord | undefined;
  lastAwait: PromiseRecord | undefined;
  /** Every promise of this run that took an `await` is known to be a function's. */
  isExact: boolean;
  /** An adapter has called its library, and that has not called a job back. */
  inLibrary: boolean;
  /** How many calls have set a context aside. */
  depth: number;
}

class Running implements Context {
  held: Held | undefined = undefined;
  actor: PromiseRecord | undefined = undefined;
  adopter: PromiseRecord | undefined = undefined;
  top: PromiseRecord | undefined = undefined;
  lastAwait: PromiseRecord | undefined = undefined;
  isExact = true;
  inLibrary = false;
  depth = 0;
  /** A promise's job is running, and not a timer's or a socket's callback. */
  inJob = false;
  asyncId = 0;
  /** The serial number of the last `await`. */
  awaits = 0;
  /** How many promises the adopted thenable has made. One means that it is a native promise. */
  adopterSteps = 0;
  /** An `await`, or else the wrapper that V8 makes to await a value. Only the next event tells which. */
  undecided: PromiseRecord | undefined = undefined;
  /** A function older than the hooks, whose promise has yet to show up. */
  unbound: PromiseRecord | undefined = undefined;
  /** A timer that was set with no function known to be running. */
  strayTimer: Origin | undefined = undefined;
  /** The promise being made is our own. */
  isUnrecorded = false;

  /** Nothing is running any more. */
  clear(): void {
    this.held = this.actor = this.adopter = this.top = this.lastAwait = this.unbound = this.strayTimer = undefined;
    this.isExact = true;
    this.inJob = this.inLibrary = false;
  }
}

/** Whose code is running just now. */
export const running = new Running();

/** For when no call can be under way. One that a `vm` time-out has ended ran no `finally`, and left its state behind. */
export function forgetCalls(): void {
  running.clear();
  running.depth = 0;
  running.isUnrecorded = false;
  emptySlots();
}
