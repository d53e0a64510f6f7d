import { nameFrom } from '../executor/arguments.js';
import type { Future, Named } from '../executor/future.js';
import { Claim, Permits } from '../executor/permits.js';
import { ClaimGuard, type Guard } from './guard.js';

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

class Lock extends Claim<Guard> {
  protected redeem(): Guard {
    return new ClaimGuard(this);
  }
}

function tryLock(permits: Permits, count: number): Guard | undefined {
  return permits.free >= count ? new Lock(permits, count).takeNow() : undefined;
}
