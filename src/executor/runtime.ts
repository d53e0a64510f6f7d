import { setImmediate } from 'node:timers';
import { now } from '../core/clock.js';
export interface Runnable {
  /** The runtime's to use, for its queue. */
  nextToRun: Runnable | undefined;
  run(): void;
}

export interface Alarm {
  ring(): void;
}

/** Decides when tasks run and timers fire. A task stays on its spawner's runtime. */
export interface Runtime {
  /** A recent reading of the clock that snapshots use. */
  readonly stamp: number;
  /** Milliseconds on the clock that timers follow. */
  now(): number;
  schedule(task: Runnable): void;
  /** Told of a new task that runs at once, without being scheduled. */
  enroll?(task: Runnable): void;
  startTimer(ms: number, alarm: Alarm): unknown;
  stopTimer(timer: unknown): void;
}

/** For how long tasks may run before timers and I/O get a turn. */
const SLICE_MS = 5;
const MOST_POLLS_PER_CLOCK_READ = 32;
// Kept from before a test runner's fake timers, which should stop sleeps but not tasks.
const nextTurn = setImmediate;
const nextMicrotask = queueMicrotask;

/** Runs woken tasks in order, from a microtask, for at most one slice in each turn of Node's event loop. */
export class EventLoopRuntime implements Runtime {
  stamp = now();
  #first: Runnable | undefined;
  #last: Runnable | undefined;
  #willDrain = false;
  /** Unset once the event loop has turned. A slice spans drains, or a chain of promises could starve the loop. */
  #sliceEnd: number | undefined;

  // Timers and their clock are looked up at each use, so that fake timers apply.
  now(): number {
    return performance.now();
  }

  startTimer(ms: number, alarm: Alarm): unknown {
    return setTimeout(ring, ms, alarm);
  }

  stopTimer(timer: unknown): void {
    clearTimeout(timer as NodeJS.Timeout);
  }

  schedule(task: Runnable): void {
    if (this.#last) this.#last.nextToRun = task;
    else this.#first = task;
    this.#last = task;
    if (this.#willDrain) return;
    this.#willDrain = true;
    nextMicrotask(this.#drain);
  }

  readonly #drain = (): void => {
    this.stamp = now();
    if (this.#sliceEnd === undefined) {
      this.#sliceEnd = this.stamp + SLICE_MS;
      nextTurn(this.#onTurn);
    }
    // The stride starts small, so that slow polls are noticed at once and quick ones rarely pay for the clock.
    for (let stride = 1; this.stamp < this.#sliceEnd; stride = Math.min(stride * 2, MOST_POLLS_PER_CLOCK_READ)) {
      for (let polls = 0; polls < stride && this.#first; polls++) this.#runFirst(this.#first);
      if (!this.#first) {
        this.#willDrain = false;
        return;
      }
      this.stamp = now();
    }
  };

  #runFirst(task: Runnable): void {
    this.#first = task.nextToRun;
    if (!this.#first) this.#last = undefined;
    task.nextToRun = undefined;
    task.run();
  }

  readonly #onTurn = (): void => {
    this.#sliceEnd = undefined;
    if (this.#willDrain) this.#drain();
  };
}

export function ring(alarm: Alarm): void {
  alarm.ring();
}
