import { FuturelockError } from '../core/errors.js';
import { labelOf } from '../executor/arguments.js';
import { context } from '../executor/context.js';
import type { Future } from '../executor/future.js';

/** What the sending end of every kind of channel has. Any number of tasks may share one. */
export interface SendingEnd extends Disposable {
  /** Whether either end has closed the channel. */
  readonly isClosed: boolean;
  /** Says that nothing more will be sent, as does the end of a `using` scope. What was sent can still be received. */
  close(): void;
  /**
   * Waits until either end has closed the channel.
   *
   * Cancel safety: loses nothing.
   */
  closed(): Future<void>;
}

export class SendingHalf<Shared extends Omit<SendingEnd, keyof Disposable>> implements SendingEnd {
  constructor(protected readonly shared: Shared) {}

  get isClosed(): boolean {
    return this.shared.isClosed;
  }

  close(): void {
    this.shared.close();
  }

  closed(): Future<void> {
    return this.shared.closed();
  }

  [Symbol.dispose](): void {
    this.close();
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
