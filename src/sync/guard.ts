import { FuturelockError } from '../core/errors.js';
import type { Claim } from '../executor/permits.js';
import { GUARD } from '../executor/records.js';

/** The right to a lock. Release it in a `finally` block, or declare it with `using`. */
export interface Guard extends Disposable {
  /** Hands the lock to the next waiter. Throws the second time. */
  release(): void;
}

export class ClaimGuard implements Guard {
  readonly #claim: Claim<unknown>;

  constructor(claim: Claim<unknown>) {
    this.#claim = claim;
    claim.beginGuard();
  }

  get [GUARD](): true {
    return true;
  }

  release(): void {
    const claim = this.spend();
    claim.permits.release(claim);
  }

  [Symbol.dispose](): void {
    if (this.#claim.stage === 'guarded') this.release();
  }

  /** Uses the guard up. The caller ends the claim. */
  protected spend(): Claim<unknown> {
    this.checkHeld();
    this.#claim.endGuard();
    return this.#claim;
  }

  protected checkHeld(): void {
    if (this.#claim.stage === 'guarded') return;
    throw new FuturelockError(
      'ERR_FUTURELOCK_ALREADY_RELEASED',
      `This hold on ${this.#claim.permits.label} has already been released or used. Release it in one place, such as a finally block, or declare it with using.`,
    );
  }
}
