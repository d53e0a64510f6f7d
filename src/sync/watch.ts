import { checkFunction, nameFrom } from '../executor/arguments.js';
import type { Future, Named } from '../executor/future.js';
import { Cell } from './cell.js';
import { type SendingEnd, SendingHalf } from './sending-end.js';

export interface WatchSender<T> extends SendingEnd {
  readonly value: T;
  /** Replaces the value. Every send is a change. Throws `ERR_FUTURELOCK_CLOSED` once the channel is closed. */
  send(value: T): void;
  /** A new receiver, which has seen the current value. */
  subscribe(): WatchReceiver<T>;
}

export interface WatchReceiver<T> extends Disposable {
  /** The latest value. Reading it does not mark it seen. */
  readonly value: T;
  readonly hasChanged: boolean;
  /**
   * Waits for a value that this receiver has not seen, and gives the latest. Throws `ERR_FUTURELOCK_CLOSED` if there is
   * none and the channel is closed.
   *
   * Cancel safety: loses nothing.
   */
  changed(): Future<T>;
  /**
   * Waits for a value that passes `test`, trying the current one first.
   *
   * Cancel safety: the values that failed the test count as seen.
   */
  waitFor(test: (value: T) => boolean): Future<T>;
  /** A new receiver, which has seen what this one has. */
  clone(): WatchReceiver<T>;
  /** Gives up this receiver, as does the end of a `using` scope. The channel closes with its last receiver. */
  close(): void;
}

/** A channel that keeps only its latest value, for any number of receivers. */
export function watch<T>(initial: T, options?: Named): { sender: WatchSender<T>; receiver: WatchReceiver<T> } {
  const sender = new Publisher(new WatchedCell('watch channel', nameFrom('watch()', options), initial));
  return { sender, receiver: sender.subscribe() };
}

class WatchedCell<T> extends Cell<T> {
  receivers = 0;
}

class Publisher<T> extends SendingHalf<WatchedCell<T>> implements WatchSender<T> {
  get value(): T {
    return this.shared.value;
  }

  send(value: T): void {
    this.shared.set(value);
  }

  subscribe(): WatchReceiver<T> {
    return new Subscriber(this.shared, this.shared.version);
  }
}

class Subscriber<T> implements WatchReceiver<T> {
  readonly #cell: WatchedCell<T>;
  #isClosed = false;

  constructor(
    cell: WatchedCell<T>,
    public seen: number,
  ) {
    this.#cell = cell;
    cell.receivers++;
  }

  get value(): T {
    return this.#cell.value;
  }

  get hasChanged(): boolean {
    return this.seen !== this.#cell.version;
  }

  changed(): Future<T> {
    return this.#cell.changed(this);
  }

  waitFor(test: (value: T) => boolean): Future<T> {
    checkFunction('The argument of waitFor()', test);
    return this.#firstThatPasses(test);
  }

  clone(): WatchReceiver<T> {
    return new Subscriber(this.#cell, this.seen);
  }

  close(): void {
    if (!this.#isClosed && --this.#cell.receivers === 0) this.#cell.close();
    this.#isClosed = true;
  }

  [Symbol.dispose](): void {
    this.close();
  }

  *#firstThatPasses(test: (value: T) => boolean): Future<T> {
    this.seen = this.#cell.version;
    let { value } = this;
    while (!test(value)) value = yield* this.changed();
    return value;
  }
}
