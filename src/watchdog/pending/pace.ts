import { elapsed } from '../../core/timers.js';

/** Spaces out a repeated look, so that it stays cheap in a program with very many things open. */
export class Pace {
  #nextAt = 0;
  #lastCost = 0;

  /** Looks take about one part in `duty` of the program's time. */
  constructor(readonly duty: number) {}

  /** Calls `look` unless the last one was less than `gap` milliseconds ago, or too costly to repeat yet. */
  run<T>(gap: number, look: () => T): T | undefined {
    const start = elapsed();
    if (start < this.#nextAt) return undefined;
    try {
      return look();
    } finally {
      const cost = elapsed() - start;
      // One slow look is the first, or the machine's doing.
      this.#nextAt = start + Math.max(gap, Math.min(cost, this.#lastCost) * this.duty);
      this.#lastCost = cost;
    }
  }
}
