import { types } from 'node:util';
import { FuturelockError } from '../core/errors.js';
import { checkFunction, describeValue, nameFrom } from '../executor/arguments.js';
import { checkFuture, type Future, isFuture, type Named } from '../executor/future.js';
import { Claim, Permits } from '../executor/permits.js';
import { ClaimGuard, type Guard } from '../sync/guard.js';

/** What cut an action short. */
export type Poison = 'throw' | 'cancellation';

/** The lock of a `RobustMutex`, good for one action. The action releases it. */
export interface ActionPermit<T> extends Guard {
  /** Runs an action that does not wait, and so cannot be cancelled. */
  perform<R>(action: (data: T) => R): R;
  /**
   * Runs an action that waits.
   *
   * Cancel safety: cancelling it once it has begun poisons the mutex.
   */
  performFuture<R>(action: (data: T) => Future<R>): Future<R>;
}

/** Its `code` is `ERR_FUTURELOCK_POISONED`. After a throw, its `cause` is what was thrown. */
export class PoisonError extends FuturelockError {
  override name = 'PoisonError';

  constructor(
    label: string,
    readonly poisonedBy: Poison,
    cause: unknown,
  ) {
    super(
      'ERR_FUTURELOCK_POISONED',
      `Cannot lock ${label}: an action on it ${poisonedBy === 'throw' ? 'threw' : 'was cancelled'} part-way, so its data may be inconsistent. Repair the data through recover().`,
      poisonedBy === 'throw' ? { cause } : undefined,
    );
  }
}

interface Vault<T> {
  readonly permits: Permits;
  readonly data: T;
  poison: { by: Poison; cause?: unknown } | undefined;
}

/**
 * A fair mutex that owns its data, and lets it be reached only inside an action. An action that throws or is cancelled
 * poisons the mutex, so that nobody else unknowingly sees what it left half done.
 */
export class RobustMutex<T> {
  readonly #vault: Vault<T>;

  constructor(data: T, options?: Named) {
    this.#vault = { permits: new Permits('mutex', nameFrom('new RobustMutex()', options), 1), data, poison: undefined };
  }

  get poisonedBy(): Poison | undefined {
    return this.#vault.poison?.by;
  }

  /**
   * Waits for the lock. Throws a `PoisonError` if the mutex is poisoned by then.
   *
   * Cancel safety: loses its place in the queue, and poisons nothing.
   */
  lock(): Future<ActionPermit<T>> {
    return new Unlock(this.#vault, false);
  }

  /** Takes the lock if it is free. Throws a `PoisonError` if the mutex is poisoned. */
  tryLock(): ActionPermit<T> | undefined {
    return this.#vault.permits.free > 0 ? new Unlock(this.#vault, false).takeNow() : undefined;
  }

  /**
   * Waits for the lock, poisoned or not. An action that runs to its end on this permit clears the poison.
   *
   * Cancel safety: loses its place in the queue.
   */
  recover(): Future<ActionPermit<T>> {
    return new Unlock(this.#vault, true);
  }
}

class Unlock<T> extends Claim<ActionPermit<T>> {
  constructor(
    private readonly vault: Vault<T>,
    private readonly acceptsPoison: boolean,
  ) {
    super(vault.permits, 1);
  }

  protected redeem(): ActionPermit<T> {
    const { permits, poison } = this.vault;
    if (!poison || this.acceptsPoison) return new Access(this, this.vault);
    permits.release(this);
    throw new PoisonError(permits.label, poison.by, poison.cause);
  }
}

class Access<T> extends ClaimGuard implements ActionPermit<T> {
  readonly #vault: Vault<T>;
  #isActing = false;

  constructor(claim: Claim<unknown>, vault: Vault<T>) {
    super(claim);
    this.#vault = vault;
  }

  perform<R>(action: (data: T) => R): R {
    this.#begin('perform()', action);
    let poison: Vault<T>['poison'];
    try {
      const result = action(this.#vault.data);
      if (!isFuture(result) && !types.isPromise(result)) return result;
      throw new FuturelockError(
        'ERR_FUTURELOCK_INVALID_ARGUMENT',
        `The action of perform() returned ${describeValue(result)}, which would use the data after the lock is released. Use performFuture() with a generator function.`,
      );
    } catch (cause) {
      poison = { by: 'throw', cause };
      throw cause;
    } finally {
      this.#end(poison);
    }
  }

  *performFuture<R>(action: (data: T) => Future<R>): Future<R> {
    this.#begin('performFuture()', action);
    let poison: Vault<T>['poison'] = { by: 'cancellation' };
    try {
      const result = yield* checkFuture(action(this.#vault.data), 'performFuture()');
      poison = undefined;
      return result;
    } catch (cause) {
      poison = { by: 'throw', cause };
      throw cause;
    } finally {
      this.#end(poison);
    }
  }

  override release(): void {
    this.#refuseWhileActing();
    super.release();
  }

  /** An action that is still under way, in a pin or another task, keeps the lock until it ends. */
  override [Symbol.dispose](): void {
    if (!this.#isActing) super[Symbol.dispose]();
  }

  #begin(method: string, action: unknown): void {
    this.checkHeld();
    this.#refuseWhileActing();
    try {
      checkFunction(`The action of ${method}`, action);
    } catch (error) {
      super.release();
      throw error;
    }
    this.#isActing = true;
  }

  #end(poison: Vault<T>['poison']): void {
    this.#vault.poison = poison;
    this.#isActing = false;
    super.release();
  }

  #refuseWhileActing(): void {
    if (!this.#isActing) return;
    throw new FuturelockError(
      'ERR_FUTURELOCK_ALREADY_RELEASED',
      `This hold on ${this.#vault.permits.label} is in use by an action, which releases it when it ends. Lock it again for another action.`,
    );
  }
}
