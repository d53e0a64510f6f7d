import { performance } from 'node:perf_hooks';
import { elapsed } from './timers.js';
import { tracing } from './tracing.js';

/** Lines that are a small share of the demand explain little, so at eight times its rate a budget earns nothing. */
const REFUSAL_COST = 1 / 8;
/** For how long a crowd that has gone can keep a budget empty. */
const MAX_DEBT_MS = 1000;
/** The share that is still captured then, to learn where a resource is used. A prime, so that it follows no cycle. */
const SAMPLE_EVERY = 509;

/** The one kind of budget: `burst` at once, and then `perMs`. Once empty, it saves up for a `run` before it gives again. */
export class TokenBucket {
  readonly #burst: number;
  readonly #perMs: number;
  readonly #run: number;
  #tokens: number;
  #needed = 1;
  #refilledAt = -Infinity;

  constructor(burst: number, perMs: number, run = 1) {
    this.#tokens = this.#burst = burst;
    this.#perMs = perMs;
    this.#run = run;
  }

  take(at: number): boolean {
    if (at > this.#refilledAt && this.#tokens < this.#burst)
      this.#tokens = Math.min(this.#burst, this.#tokens + (at - this.#refilledAt) * this.#perMs);
    this.#refilledAt = at;
    const hasEnough = this.#tokens >= this.#needed;
    this.#needed = hasEnough ? 1 : this.#run;
    if (hasEnough) this.#tokens--;
    return hasEnough;
  }

  topUp(tokens: number): void {
    this.#tokens = Math.max(this.#tokens, tokens);
  }

  /** As `take`, but it gives less as the demand grows past its rate. */
  takeUnlessCrowded(at: number): boolean {
    if (this.take(at)) return true;
    this.#tokens = Math.max(this.#tokens - REFUSAL_COST, -MAX_DEBT_MS * this.#perMs);
    return false;
  }
}

const READING_GAP_MS = 10;
const cpuUsage = process.cpuUsage.bind(process);
const { nodeTiming } = performance;
const served = { total: 0, readAt: 0, spent: 0 };

/**
 * Milliseconds that the process has spent running or idle, for a budget that is a share of its time. By the wall clock, one
 * that is short of CPU would give most of what it gets to taking stacks.
 */
export function timeServed(): number {
  const at = elapsed();
  if (at - served.readAt < READING_GAP_MS) return served.total;
  const { user, system } = cpuUsage();
  const spent = (user + system) / 1000 + nodeTiming.idleTime;
  Object.assign(served, {
    total: served.total + Math.min(at - served.readAt, spent - served.spent),
    readAt: at,
    spent,
  });
  return served.total;
}

const YOUNG_MS = 1000;
/** A program that makes a resource for each request would otherwise get a fresh burst each time. */
const youngResources = new TokenBucket(4096, 0.5);

/** Under `trace: all`. */
const everyLine = new TokenBucket(10_000, 5);

/** Decides, for one resource, which requests are worth a call site. */
export class SiteBudget {
  /** A deep stack of optimised code takes over 100 µs to capture, so this is at most 1% of a core. */
  readonly #own = new TokenBucket(256, 0.05);
  #bornAt: number | undefined;
  #refusals = 0;
  /** On the executor, the share that is sampled could be thousands a second. Only a crowded resource needs this. */
  #samples: TokenBucket | undefined;

  /** Whether to capture now. `at` is the time in milliseconds, and may be coarse. */
  spend(at: number): boolean {
    if (tracing.all && everyLine.take(at)) return true;
    if (!this.#own.takeUnlessCrowded(at)) return this.#takeSample(at);
    return at - (this.#bornAt ??= at) > YOUNG_MS || youngResources.take(at);
  }

  #takeSample(at: number): boolean {
    this.#refusals = (this.#refusals + 1) % SAMPLE_EVERY;
    return this.#refusals === 0 && (this.#samples ??= new TokenBucket(1, 0.05)).take(at);
  }
}

const ENOUGH_IN_VAIN = 128;
const MOST_KEYS = 1000;

/** Stops capturing stacks for a `Key` once many have been captured for it, and none has been of use. */
export class FruitlessCaptures<Key> {
  readonly #counts = new Map<Key, number>();

  has(key: Key): boolean {
    return (this.#counts.get(key) ?? 0) >= ENOUGH_IN_VAIN;
  }

  note(key: Key, wasOfUse: boolean): void {
    const count = this.#counts.get(key);
    if (count !== undefined || this.#counts.size < MOST_KEYS)
      this.#counts.set(key, wasOfUse ? -Infinity : (count ?? 0) + 1);
  }
}

const MOST_WAITS = 200_000;
/** A wait's records take about 1 kB, so this keeps them under a sixteenth of the heap. */
const HEAP_PER_WAIT = 16 * 1024;
let waitsInHeap: number | undefined;

/** How many waits are worth keeping. One that was abandoned never ends, and only this bound removes it. */
export function mostWaits(): number {
  waitsInHeap ??= process.getBuiltinModule('node:v8').getHeapStatistics().heap_size_limit / HEAP_PER_WAIT;
  return Math.min(MOST_WAITS, waitsInHeap);
}

/** Drops a quarter, and says how many. Dropping them singly is quadratic, since V8 steps over each deleted entry. */
export function dropOldest<T>(items: Set<T>): number {
  const { size } = items;
  for (const item of items) {
    if (items.size <= size * 0.75) break;
    items.delete(item);
  }
  return size - items.size;
}
