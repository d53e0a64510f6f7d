import { context } from '../executor/context.js';
import { EventSource, EventWait, Until } from '../executor/event.js';
import { type Future, PENDING, type Pending } from '../executor/future.js';
import type { Permits } from '../executor/permits.js';
import { Queue } from '../executor/queue.js';
import { type Stream, toAsyncIterator } from '../futures/stream.js';
import { noteSent } from './sending-end.js';

/** The state that the two ends of a channel share. */
export class Mailbox<T> {
  readonly messages = new Queue<T>();
  readonly arrivals: EventSource;
  isClosed = false;
  /** Permits from `reserve`, each of which may still send after a close. */
  reservations = 0;
  private closing: EventSource | undefined;

  constructor(
    readonly name: string | undefined,
    /** None if it is unbounded. */
    readonly slots: Permits | undefined,
  ) {
    this.arrivals = new EventSource('channel', name);
  }

  /** No message is left, and none can come. */
  get isOver(): boolean {
    return this.isClosed && this.messages.size === 0 && this.reservations === 0;
  }

  /** The caller has a slot, which now passes to the message. */
  put(message: T): void {
    noteSent(message);
    this.messages.push(message);
    if (this.slots) this.slots.buffered++;
    this.arrivals.wakeOne();
  }

  /** There must be a message. */
  take(): T {
    const message = this.messages.shift() as T;
    if (this.slots) {
      this.slots.buffered--;
      this.slots.supply(1);
    }
    this.announceEnd();
    return message;
  }

  noteConsumer(): void {
    if (this.slots) this.slots.consumer = context.frame;
  }

  announceEnd(): void {
    if (this.isOver) this.arrivals.wakeAll();
  }

  close(): void {
    this.isClosed = true;
    this.slots?.close();
    this.closing?.wakeAll();
    this.announceEnd();
  }

  closed(): Future<void> {
    return new Until((this.closing ??= new EventSource('channel', this.name)), () =>
      this.isClosed ? undefined : PENDING,
    );
  }
}

/** Takes the next message, or gives `undefined` at the end. */
class Recv<T> extends EventWait<T | undefined> {
  private readonly mailbox: Mailbox<T>;

  constructor(mailbox: Mailbox<T>) {
    super(mailbox.arrivals);
    this.mailbox = mailbox;
  }

  protected check(): T | undefined | Pending {
    const { mailbox } = this;
    mailbox.noteConsumer();
    if (mailbox.messages.size > 0) return mailbox.take();
    return mailbox.isOver ? undefined : PENDING;
  }
}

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
