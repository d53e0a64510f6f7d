import { elapsed } from './timers.js';
import { tracing } from './tracing.js';

const REFUSALS_PER_LOOK = 16;
const SMALLEST_REFILL = 32;

export class TokenBucket {
  readonly #burst: number;
  readonly #perMs: number;
  #tokens: number;
  #refilledAt = -Infinity;

  constructor(burst: number, perMs: number) {
    this.#tokens = this.#burst = burst;
    this.#perMs = perMs;
  }

  take(at: number): boolean {
    if (at !== this.#refilledAt) {
      this.#tokens = Math.min(this.#burst, this.#tokens + Math.max(0, at - this.#refilledAt) * this.#perMs);
      this.#refilledAt = at;
    }
    if (this.#tokens < 1) return false;
    this.#tokens--;
    return true;
  }
}

/** A token bucket for a path that is too hot to read the clock on. */
export class Allowance {
  readonly #burst: number;
  readonly #perMs: number;
  #left: number;
  #refusals = 0;
  #refilledAt = elapsed();

  constructor(burst: number, perMs: number) {
    this.#left = this.#burst = burst;
    this.#perMs = perMs;
  }

  take(): boolean {
    if (this.#left > 0) return this.#left-- > 0;
    if (++this.#refusals % REFUSALS_PER_LOOK !== 0) return false;
    const at = elapsed();
    const earned = Math.floor((at - this.#refilledAt) * this.#perMs);
    // A few in a row are worth more than as many scattered ones.
    if (earned < SMALLEST_REFILL) return false;
    this.#left = Math.min(this.#burst, earned);
    this.#refilledAt = at;
    this.#refusals = 0;
    return this.take();
  }
}

const YOUNG_MS = 1000;
/** A program that makes a resource for each request would otherwise get a fresh burst each time. */
const youngResources = new TokenBucket(4096, 0.5);

/** Under `trace: all`. */
const everyLine = new TokenBucket(10_000, 5);

/** Decides, for one resource, which requests are worth a call site. */
export class SiteBudget {
  /** A capture through optimised code costs about 20 µs, so this is at most 0.1% of a core. */
  readonly #own = new TokenBucket(256, 0.05);
  #bornAt: number | undefined;
  #unlimited = false;

  /** Whether to capture now. `at` is the time in milliseconds, and may be coarse. */
  spend(at: number): boolean {
    if (this.#unlimited || (tracing.all && everyLine.take(at))) return true;
    return this.#own.take(at) && (at - (this.#bornAt ??= at) > YOUNG_MS || youngResources.take(at));
  }

  /** A holder that mattered had no site. The next one will. */
  recordAll(): void {
    this.#unlimited = true;
  }
}
