import { nameFrom } from '../executor/arguments.js';
import type { Future, Named } from '../executor/future.js';
import { Permits } from '../executor/permits.js';
import { type Guard, Lock, tryLock } from './guard.js';

/**
 * A fair lock: waiters get it in the order in which they were first polled. It is not re-entrant.
 * Code that never waits while it changes shared state needs no lock.
 */
export class Mutex {
  readonly #permits: Permits;

  constructor(options?: Named) {
    this.#permits = new Permits('mutex', nameFrom('new Mutex()', options), 1);
  }

  /** Whether it is held, or granted to a waiter that has yet to be polled. */
  get isLocked(): boolean {
    return this.#permits.free === 0;
  }

  /**
   * Waits for the lock.
   *
   * Cancel safety: loses its place in the queue. A lock that was already granted goes to the next waiter.
   */
  lock(): Future<Guard> {
    return new Lock(this.#permits, 1);
  }

  /** Takes the lock if it is free. */
  tryLock(): Guard | undefined {
    return tryLock(this.#permits, 1);
  }
}
