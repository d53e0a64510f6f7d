import { Until } from '../executor/event.js';
import { type Future, PENDING } from '../executor/future.js';
import { type Stream, toAsyncIterator } from '../futures/stream.js';
import { type Mailbox, Recv } from './mailbox.js';

/** The receiving end of a channel. Several futures may wait on it at once, and each message goes to one of them. */
export interface Receiver<T> extends Stream<T> {
  /** How many messages are buffered. */
  readonly size: number;
  readonly isClosed: boolean;
  /**
   * Waits for the next message. Gives `undefined` once the channel is closed and empty; if that is also a message, use
   * `next()`.
   *
   * Cancel safety: loses nothing.
   */
  recv(): Future<T | undefined>;
  /** Takes the next message if there is one. */
  tryRecv(): T | undefined;
  /** Refuses further messages, as does the end of a `using` scope. Those already buffered can still be received. */
  close(): void;
}

export class MailboxReceiver<T> implements Receiver<T> {
  readonly #mailbox: Mailbox<T>;

  constructor(mailbox: Mailbox<T>) {
    this.#mailbox = mailbox;
  }

  get size(): number {
    return this.#mailbox.messages.size;
  }

  get isClosed(): boolean {
    return this.#mailbox.isClosed;
  }

  recv(): Future<T | undefined> {
    return new Recv(this.#mailbox);
  }

  tryRecv(): T | undefined {
    this.#mailbox.noteConsumer();
    return this.size > 0 ? this.#mailbox.take() : undefined;
  }

  next(): Future<IteratorResult<T, undefined>> {
    const mailbox = this.#mailbox;
    return new Until<IteratorResult<T, undefined>>(mailbox.arrivals, () => {
      mailbox.noteConsumer();
      if (this.size > 0) return { done: false, value: mailbox.take() };
      return mailbox.isOver ? { done: true, value: undefined } : PENDING;
    });
  }

  close(): void {
    this.#mailbox.close();
  }

  [Symbol.dispose](): void {
    this.close();
  }

  [Symbol.asyncIterator](): AsyncIterator<T, undefined> {
    return toAsyncIterator(this);
  }
}
