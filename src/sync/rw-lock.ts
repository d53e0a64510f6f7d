import { nameFrom } from '../executor/arguments.js';
import type { Future, Named } from '../executor/future.js';
import { Permits } from '../executor/permits.js';
import { type Guard, Lock, tryLock } from './guard.js';

/** A reader needs one permit, and a writer all of them. */
const MOST_READERS = 2 ** 29;

/**
 * A fair lock for many readers or one writer. A waiting writer keeps later readers out, so taking a second read guard
 * while holding one can deadlock.
 */
export class RwLock {
  readonly #permits: Permits;

  constructor(options?: Named) {
    this.#permits = new Permits('read-write lock', nameFrom('new RwLock()', options), MOST_READERS);
  }

  /**
   * Waits for shared access.
   *
   * Cancel safety: loses its place in the queue.
   */
  read(): Future<Guard> {
    return new Lock(this.#permits, 1);
  }

  /**
   * Waits for exclusive access.
   *
   * Cancel safety: loses its place in the queue, and lets in the readers that it was keeping out.
   */
  write(): Future<Guard> {
    return new Lock(this.#permits, MOST_READERS);
  }

  /** Takes shared access, unless a writer has the lock or is waiting for it. */
  tryRead(): Guard | undefined {
    return tryLock(this.#permits, 1);
  }

  /** Takes exclusive access if the lock is free. */
  tryWrite(): Guard | undefined {
    return tryLock(this.#permits, MOST_READERS);
  }
}
