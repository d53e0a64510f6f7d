import { tracing } from './tracing.js';

const BURST = 256;
/** A capture costs about 5 µs, so this is at most 0.1% of a core for each resource. */
const REFILL_PER_MS = 0.2;

/** Decides, for one resource, which requests are worth a call site. */
export class SiteBudget {
  #tokens = BURST;
  #refilledAt = 0;
  #unlimited = false;

  /** Whether to capture now. `at` is the time in milliseconds, and may be coarse. */
  spend(at: number): boolean {
    if (tracing.all || this.#unlimited) return true;
    if (this.#tokens < 1) {
      this.#tokens = Math.min(BURST, this.#tokens + Math.max(0, at - this.#refilledAt) * REFILL_PER_MS);
      this.#refilledAt = at;
      if (this.#tokens < 1) return false;
    } else if (this.#tokens === BURST) {
      this.#refilledAt = at;
    }
    this.#tokens--;
    return true;
  }

  /** A holder that mattered had no site. The next one will. */
  recordAll(): void {
    this.#unlimited = true;
  }
}
