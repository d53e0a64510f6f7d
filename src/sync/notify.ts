import { nameFrom } from '../executor/arguments.js';
import { EventSource, EventWait } from '../executor/event.js';
import { type Future, type Named, PENDING, type Pending } from '../executor/future.js';

/** A signal that carries no data. To pass values, or to count signals, use a channel or a `Semaphore`. */
export class Notify {
  readonly #signals: Signals;

  constructor(options?: Named) {
    this.#signals = new Signals('notify', nameFrom('new Notify()', options));
  }

  /**
   * Waits for a notification. It sees any `notifyWaiters()` after this call, even before its first poll.
   *
   * Cancel safety: loses its place in the queue. A `notifyOne()` that had chosen it goes to the next waiter.
   */
  notified(): Future<void> {
    return new Notified(this.#signals);
  }

  /** Wakes the oldest waiter. With none, the next `notified()` finishes at once; such calls do not add up. */
  notifyOne(): void {
    this.#signals.notifyOne();
  }

  /** Wakes every current waiter, and stores nothing for later ones. */
  notifyWaiters(): void {
    this.#signals.broadcasts++;
    this.#signals.wakeAll();
  }
}

class Signals extends EventSource {
  isStored = false;
  broadcasts = 0;

  notifyOne(): void {
    if (!this.wakeOne()) this.isStored = true;
  }
}

class Notified extends EventWait<void> {
  private readonly signals: Signals;
  private readonly broadcasts: number;

  constructor(signals: Signals) {
    super(signals);
    this.signals = signals;
    this.broadcasts = signals.broadcasts;
  }

  protected check(): void | Pending {
    const { signals } = this;
    if (this.place === 'chosen' || signals.broadcasts !== this.broadcasts) return;
    if (!signals.isStored) return PENDING;
    signals.isStored = false;
  }

  protected override passOn(): void {
    this.signals.notifyOne();
  }
}
