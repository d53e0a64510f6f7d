import { warnOnce } from '../core/faults.js';
import { clearInterval, elapsed, setInterval } from '../core/timers.js';
import type { Snapshot } from '../snapshot/graph.js';
import { takeSnapshotInSlices } from '../snapshot/take.js';

/** Looking takes about one part in this many of the program's time. */
const DUTY = 20;
/** A longer gap between ticks means that the program was suspended, paused or blocked. */
const MIN_INTERRUPTION_MS = 1000;

/** Decides at each tick whether to look, so that a large backlog is not described over and over. */
export class Sampler {
  #lastTick = Infinity;
  #nextAt = 0;
  #busy = false;
  #rested = false;

  /** Looks by taking a snapshot in slices. */
  tick(threshold: number, examine: (snapshot: Snapshot) => void): void {
    this.pace(threshold, (done) =>
      snapshotSoon(threshold, (snapshot) => {
        if (snapshot) examine(snapshot);
        done();
      }),
    );
  }

  /** Calls `look` if it is time to. */
  pace(threshold: number, look: (done: () => void) => void): void {
    const start = elapsed();
    if (start - this.#lastTick > Math.max(threshold, MIN_INTERRUPTION_MS) && !this.#rested) {
      // Every wait has aged through no fault of its own, so the program gets time to catch up.
      this.#nextAt = start + threshold;
      this.#rested = true;
    }
    this.#lastTick = start;
    if (this.#busy || start < this.#nextAt) return;
    this.#busy = true;
    this.#rested = false;
    look(() => {
      const cost = elapsed() - start;
      this.#nextAt = elapsed() + Math.min(cost * DUTY, Math.max(threshold, cost * 3));
      this.#busy = false;
    });
  }
}

/** Takes a snapshot in slices. It gives none if that failed. */
export function snapshotSoon(olderThan: number, done: (snapshot: Snapshot | undefined) => void): void {
  let finished = false;
  let waker: NodeJS.Timeout | undefined = undefined;
  takeSnapshotInSlices({ olderThan }, (error, snapshot) => {
    finished = true;
    clearInterval(waker);
    if (!snapshot) warnOnce('A snapshot failed', error);
    done(snapshot);
  });
  // An idle event loop does not wake for the next slice's unreferenced immediate, but it does for a timer.
  if (!finished) waker = setInterval(() => {}, 1).unref();
}
