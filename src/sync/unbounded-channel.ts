import { nameFrom } from '../executor/arguments.js';
import type { Named } from '../executor/future.js';
import { Mailbox, sendOnClosed } from './mailbox.js';
import { MailboxReceiver, type Receiver } from './receiver.js';
import { type SendingEnd, SendingHalf } from './sending-end.js';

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
