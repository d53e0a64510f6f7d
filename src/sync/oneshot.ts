import { nameFrom } from '../executor/arguments.js';
import type { Future, Named } from '../executor/future.js';
import { Cell } from './cell.js';
import { type SendingEnd, SendingHalf } from './sending-end.js';

export interface OneshotSender<T> extends SendingEnd {
  /** Sends the value and closes the channel. Throws `ERR_FUTURELOCK_CLOSED` if it was closed already. */
  send(value: T): void;
}

export interface OneshotReceiver<T> extends Disposable {
  /**
   * Waits for the value, and gives it again on later calls. Throws `ERR_FUTURELOCK_CLOSED` if the channel was closed
   * without one.
   *
   * Cancel safety: loses nothing.
   */
  recv(): Future<T>;
  /** The value, if it has been sent. */
  tryRecv(): T | undefined;
  /** Tells the sender that the value is no longer wanted, as does the end of a `using` scope. */
  close(): void;
}

/** A channel for a single value, such as a reply. */
export function oneshot<T = void>(options?: Named): { sender: OneshotSender<T>; receiver: OneshotReceiver<T> } {
  const cell = new Cell('oneshot channel', nameFrom('oneshot()', options), undefined as T);
  return { sender: new SingleSender(cell), receiver: new SingleReceiver(cell) };
}

class SingleSender<T> extends SendingHalf<Cell<T>> implements OneshotSender<T> {
  send(value: T): void {
    this.shared.set(value);
    this.shared.close();
  }
}

export class SingleReceiver<T> implements OneshotReceiver<T> {
  constructor(protected readonly cell: Cell<T>) {}

  recv(): Future<T> {
    return this.cell.changed({ seen: 0 });
  }

  tryRecv(): T | undefined {
    return this.cell.value;
  }

  close(): void {
    this.cell.close();
  }

  [Symbol.dispose](): void {
    this.close();
  }
}
