import { nameFrom } from '../executor/arguments.js';
import type { Future, Named } from '../executor/future.js';
import { Cell } from '../sync/cell.js';
import { SingleReceiver } from '../sync/oneshot.js';

/** Asks for a stop. Any number of tasks may share it. */
export interface CancelSender<T> {
  /** Only the first message is delivered. Says whether this was it, which it is not if the receiver has stopped. */
  cancel(message: T): boolean;
  /**
   * Waits until the receiver has been closed.
   *
   * Cancel safety: loses nothing.
   */
  stopped(): Future<void>;
}

export interface CancelReceiver<T> extends Disposable {
  readonly isCancelled: boolean;
  /**
   * Waits for a request to stop, and gives its message, again on later calls.
   *
   * Cancel safety: loses nothing.
   */
  recv(): Future<T>;
  /** Says that the work has stopped, as does the end of a `using` scope. */
  close(): void;
}

/** Cooperative cancellation: unlike with an abort, the work chooses where it is safe to stop, and can wait as it does. */
export function cancelChannel<T = void>(options?: Named): { sender: CancelSender<T>; receiver: CancelReceiver<T> } {
  const cell = new Cell('cancel channel', nameFrom('cancelChannel()', options), undefined as T);
  const sender: CancelSender<T> = {
    cancel(message) {
      const isFirst = cell.version === 0 && !cell.isClosed;
      if (isFirst) cell.set(message);
      return isFirst;
    },
    stopped: () => cell.closed(),
  };
  return { sender, receiver: new StopReceiver(cell) };
}

class StopReceiver<T> extends SingleReceiver<T> implements CancelReceiver<T> {
  get isCancelled(): boolean {
    return this.cell.version > 0;
  }
}
