import { setImmediate } from 'node:timers';
import { now } from '../core/clock.js';
import { Queue } from './queue.js';
import type { Alarm, Runnable, Runtime } from './runtime.js';

/** For how long tasks may run before timers and I/O get a turn. */
const SLICE_MS = 5;
const MOST_POLLS_PER_CLOCK_READ = 32;
// Kept from before a test runner's fake timers, which should stop sleeps but not tasks.
const nextTurn = setImmediate;
const nextMicrotask = queueMicrotask;

/** Runs woken tasks in order, from a microtask, for at most one slice in each turn of Node's event loop. */
export class EventLoopRuntime implements Runtime {
  stamp = now();
  readonly #ready = new Queue<Runnable>();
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
    this.#ready.push(task);
    if (this.#willDrain) return;
    this.#willDrain = true;
    nextMicrotask(this.#drain);
  }

  readonly #drain = (): void => {
    const ready = this.#ready;
    this.stamp = now();
    if (this.#sliceEnd === undefined) {
      this.#sliceEnd = this.stamp + SLICE_MS;
      nextTurn(this.#onTurn);
    }
    // The stride starts small, so that slow polls are noticed at once and quick ones rarely pay for the clock.
    for (let stride = 1; this.stamp < this.#sliceEnd; stride = Math.min(stride * 2, MOST_POLLS_PER_CLOCK_READ)) {
      for (let polls = 0; polls < stride && ready.size > 0; polls++) ready.shift()!.run();
      if (ready.size === 0) {
        this.#willDrain = false;
        return;
      }
      this.stamp = now();
    }
  };

  readonly #onTurn = (): void => {
    this.#sliceEnd = undefined;
    if (this.#willDrain) this.#drain();
  };
}

function ring(alarm: Alarm): void {
  alarm.ring();
}
