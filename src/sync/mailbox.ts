import { FuturelockError } from '../core/errors.js';
import { labelOf } from '../executor/arguments.js';
import { context } from '../executor/context.js';
import { EventSource, EventWait, Until } from '../executor/event.js';
import { type Future, PENDING, type Pending } from '../executor/future.js';
import type { Permits } from '../executor/permits.js';
import { Queue } from '../executor/queue.js';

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
export class Recv<T> extends EventWait<T | undefined> {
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

/** A message may carry a guard to another task, which the analysis must allow for. */
export function noteSent(message: unknown): void {
  const { task } = context;
  if (task?.guards && Object(message) === message) task.ensureExtras().sentAt = context.sequence++;
}

/** The message goes back to the caller as `unsent`, out of sight of loggers. */
export function sendOnClosed(kind: string, name: string | undefined, unsent?: unknown): FuturelockError {
  const error = new FuturelockError(
    'ERR_FUTURELOCK_CLOSED',
    `Cannot send on ${labelOf(kind, name)}: it is closed. Check sender.isClosed first, or catch this error, whose unsent property is the message.`,
  );
  return Object.defineProperty(error, 'unsent', { value: unsent });
}
