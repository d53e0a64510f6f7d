import { elapsed } from '../core/timers.js';

/** Looking takes about one part in this many of the program's time. */
const DUTY = 20;
/** A longer gap between ticks means that the program was suspended, paused or blocked. */
const MIN_INTERRUPTION_MS = 1000;

type Look = (done: () => void) => void;

/** Spaces out a repeated look, so that it stays cheap in a program with very many things open. */
export class Pacer {
  #lastTick = Infinity;
  #nextAt = 0;
  #lastCost = 0;
  #hasRested = false;

  /** Call it at every tick. However costly `look` is, it runs about once a threshold, if that leaves the program its share. */
  tick(threshold: number, look: Look): void {
    const time = elapsed();
    if (time - this.#lastTick > Math.max(threshold, MIN_INTERRUPTION_MS) && !this.#hasRested) {
      // Every wait has aged through no fault of its own, so the program gets time to catch up.
      if (this.#nextAt < Infinity) this.#nextAt = time + threshold;
      this.#hasRested = true;
    }
    this.#lastTick = time;
    if (this.run(look, { longestRest: threshold })) this.#hasRested = false;
  }

  /** Starts `look`, and says so, unless the last is under way, began less than `gap` ago, or cost too much to repeat yet. */
  run(look: Look, { gap = 0, longestRest = Infinity }): boolean {
    const start = elapsed();
    if (start < this.#nextAt) return false;
    this.#nextAt = Infinity;
    look(() => {
      const end = elapsed();
      // One slow look is the first, or the machine's doing.
      const cost = Math.min(end - start, this.#lastCost);
      this.#lastCost = end - start;
      this.#nextAt = Math.max(start + gap, end + Math.min(cost * DUTY, Math.max(longestRest, cost * 3)));
    });
    return true;
  }
}
