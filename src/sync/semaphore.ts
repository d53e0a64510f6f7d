import { checkCount, invalidArgument, labelOf, nameFrom } from '../executor/arguments.js';
import type { Future, Named } from '../executor/future.js';
import { Claim, Permits } from '../executor/permits.js';
import { ClaimGuard, type Guard } from './guard.js';

/** Permits of a semaphore. */
export interface Permit extends Guard {
  /** Uses them up for good, instead of releasing them. */
  forget(): void;
}

/**
 * A fair, weighted semaphore: a heavy request at the head of the queue keeps lighter ones behind it waiting.
 *
 * A weight above its capacity could never be met, and throws. The exception is a semaphore that is used as a signal: one
 * that began with no permits, or whose permits have been added to or forgotten.
 */
export class Semaphore {
  readonly #permits: Permits;

  constructor(permits: number, options?: Named) {
    const name = nameFrom('new Semaphore()', options);
    checkCount(`The permits of ${labelOf('semaphore', name)}`, permits, 0);
    this.#permits = new Permits('semaphore', name, permits);
    this.#permits.isElastic = permits === 0;
  }

  /** How many permits are neither held nor collected by a waiter. */
  get available(): number {
    return this.#permits.free;
  }

  get isClosed(): boolean {
    return this.#permits.isClosed;
  }

  /**
   * Waits for `weight` permits.
   *
   * Cancel safety: loses its place in the queue. The permits that it had collected go to the next waiter.
   */
  acquire(weight = 1): Future<Permit> {
    return new Acquire(this.#permits, this.#checkWeight(weight));
  }

  /** Takes `weight` permits if they are available. */
  tryAcquire(weight = 1): Permit | undefined {
    this.#checkWeight(weight);
    if (this.isClosed) throw this.#permits.closedError();
    return this.available >= weight ? new Acquire(this.#permits, weight).takeNow() : undefined;
  }

  addPermits(count: number): void {
    const permits = this.#permits;
    if (!Number.isSafeInteger(count) || count < 0) checkCount(`The permits added to ${permits.label}`, count, 0);
    permits.isElastic = true;
    permits.capacity += count;
    permits.supply(count);
  }

  /** Makes every acquire, waiting or later, throw `ERR_FUTURELOCK_CLOSED`. Permits that are held stay valid. */
  close(): void {
    this.#permits.close();
  }

  #checkWeight(weight: number): number {
    const { capacity, isElastic } = this.#permits;
    if (Number.isSafeInteger(weight) && weight >= 0 && (isElastic || weight <= capacity)) return weight;
    const expected = isElastic ? 'a whole number, 0 or more' : `a whole number from 0 to its capacity of ${capacity}`;
    throw invalidArgument(`A weight on ${this.#permits.label}`, expected, weight);
  }
}

class Acquire extends Claim<Permit> {
  protected redeem(): Permit {
    return new SemaphorePermit(this);
  }
}

class SemaphorePermit extends ClaimGuard implements Permit {
  forget(): void {
    const claim = this.spend();
    claim.permits.isElastic = true;
    claim.permits.capacity -= claim.permits.withdraw(claim);
  }
}
