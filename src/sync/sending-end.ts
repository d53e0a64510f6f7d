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
