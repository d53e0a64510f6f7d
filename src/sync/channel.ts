import { checkCount, labelOf, nameFrom } from '../executor/arguments.js';
import { context } from '../executor/context.js';
import type { Future, Named } from '../executor/future.js';
import { Claim, Permits } from '../executor/permits.js';
import { ClaimGuard, type Guard } from './guard.js';
import { Mailbox, MailboxReceiver, type Receiver } from './mailbox.js';
import { type SendingEnd, SendingHalf, sendOnClosed } from './sending-end.js';

/** The sending end of a bounded channel. On a closed channel, sending and reserving throw `ERR_FUTURELOCK_CLOSED`. */
export interface Sender<T> extends SendingEnd {
  /** How many slots are neither filled nor granted to a sender. */
  readonly available: number;
  /**
   * Waits for a slot, and sends.
   *
   * Cancel safety: loses the message, and its place in the queue. In a `select`, use `reserve()` instead.
   */
  send(message: T): Future<void>;
  /** Sends if a slot is free, and says whether it did. */
  trySend(message: T): boolean;
  /**
   * Waits for a slot, which can then be filled without waiting.
   *
   * Cancel safety: loses its place in the queue.
   */
  reserve(): Future<SendPermit<T>>;
  /** Takes a slot if one is free. */
  tryReserve(): SendPermit<T> | undefined;
}

/** A slot in a channel. Fill it with `send`, or give it back with `release`. */
export interface SendPermit<T> extends Guard {
  /** Works even if the channel has been closed since. */
  send(message: T): void;
}

/** A channel that buffers up to `capacity` messages. Senders beyond that wait their turn. */
export function channel<T>(capacity: number, options?: Named): { sender: Sender<T>; receiver: Receiver<T> } {
  const name = nameFrom('channel()', options);
  checkCount(`The capacity of ${labelOf('channel', name)}`, capacity, 1);
  const mailbox = new Mailbox<T>(name, new Permits('channel', name, capacity));
  return { sender: new BoundedSender(mailbox), receiver: new MailboxReceiver(mailbox) };
}

class BoundedSender<T> extends SendingHalf<Mailbox<T>> implements Sender<T> {
  get available(): number {
    return this.shared.slots!.free;
  }

  send(message: T): Future<void> {
    return new Send(this.shared, message);
  }

  trySend(message: T): boolean {
    const mailbox = this.shared;
    if (mailbox.isClosed) throw sendOnClosed('channel', mailbox.name, message);
    if (this.available === 0) return false;
    mailbox.slots!.free--;
    mailbox.put(message);
    return true;
  }

  reserve(): Future<SendPermit<T>> {
    return new Reserve(this.shared);
  }

  tryReserve(): SendPermit<T> | undefined {
    if (this.isClosed) throw sendOnClosed('channel', this.shared.name);
    return this.available > 0 ? new Reserve(this.shared).takeNow() : undefined;
  }
}

class Send<T> extends Claim<void> {
  private readonly mailbox: Mailbox<T>;
  private readonly message: T;

  constructor(mailbox: Mailbox<T>, message: T) {
    super(mailbox.slots!, 1);
    this.mailbox = mailbox;
    this.message = message;
  }

  protected redeem(): void {
    this.permits.withdraw(this);
    this.mailbox.put(this.message);
  }

  protected override closedError(): Error {
    return sendOnClosed('channel', this.mailbox.name, this.message);
  }

  protected override cancel(): void {
    context.observer?.messageLost?.(this);
    super.cancel();
  }
}

class Reserve<T> extends Claim<SendPermit<T>> {
  constructor(private readonly mailbox: Mailbox<T>) {
    super(mailbox.slots!, 1);
  }

  protected redeem(): SendPermit<T> {
    return new Slot(this, this.mailbox);
  }

  protected override closedError(): Error {
    return sendOnClosed('channel', this.mailbox.name);
  }
}

class Slot<T> extends ClaimGuard implements SendPermit<T> {
  readonly #mailbox: Mailbox<T>;

  constructor(claim: Claim<unknown>, mailbox: Mailbox<T>) {
    super(claim);
    this.#mailbox = mailbox;
    mailbox.reservations++;
  }

  send(message: T): void {
    const claim = this.spend();
    claim.permits.withdraw(claim);
    this.#mailbox.reservations--;
    this.#mailbox.put(message);
  }

  override release(): void {
    super.release();
    this.#mailbox.reservations--;
    this.#mailbox.announceEnd();
  }
}

export interface UnboundedSender<T> extends SendingEnd {
  /** Sends without waiting. Throws `ERR_FUTURELOCK_CLOSED` on a closed channel. */
  send(message: T): void;
}

/** A channel whose senders never wait. A slow receiver costs memory without limit, so prefer `channel` where you can. */
export function unboundedChannel<T>(options?: Named): { sender: UnboundedSender<T>; receiver: Receiver<T> } {
  const mailbox = new Mailbox<T>(nameFrom('unboundedChannel()', options), undefined);
  return { sender: new MailboxSender(mailbox), receiver: new MailboxReceiver(mailbox) };
}

class MailboxSender<T> extends SendingHalf<Mailbox<T>> implements UnboundedSender<T> {
  send(message: T): void {
    if (this.isClosed) throw sendOnClosed('channel', this.shared.name, message);
    this.shared.put(message);
  }
}
