import { checkFunction, checkSignal, invalidArgument, nameFrom } from '../executor/arguments.js';
import { context, stamp } from '../executor/context.js';
import { type Future, type Named, PENDING, type Pending } from '../executor/future.js';
import { Leaf } from '../executor/leaf.js';
import type { Need, Subject } from '../executor/records.js';

export interface LeafDefinition<T> extends Named {
  /**
   * Gives `{ value }` if it is ready, or throws. Otherwise it gives nothing, and arranges for `wake` to be called when
   * another poll is worthwhile. `wake` is the same function each time, and a poll may come without one.
   */
  poll(wake: () => void): { value: T } | undefined | void;
  /** Undoes what polling arranged. Called once, when a future that has been polled finishes, throws or is dropped. */
  cleanup?(): void;
}

/**
 * Makes a future out of callbacks or events. Reports show where it is waiting, and see its wakes as they do any other's.
 *
 * Cancel safety: it loses nothing if `poll` consumes only what it returns.
 */
export function leaf<T>(definition: LeafDefinition<T>): Future<T> {
  const name = nameFrom('leaf()', definition, 'poll', 'cleanup');
  checkFunction('The poll of leaf()', definition?.poll);
  if (definition.cleanup !== undefined) checkFunction('The cleanup of leaf()', definition.cleanup);
  return new CustomLeaf(definition, { id: context.sequence++, kind: 'event', name });
}

/**
 * Waits until `signal` is aborted, and gives its reason.
 *
 * Cancel safety: loses nothing.
 */
export function aborted(signal: AbortSignal): Future<unknown> {
  checkSignal('The argument of aborted()', signal);
  let listener = (): void => {};
  return leaf({
    name: 'abort',
    poll: (wake) => (signal.aborted ? { value: signal.reason } : signal.addEventListener('abort', (listener = wake))),
    cleanup: () => signal.removeEventListener('abort', listener),
  });
}

class CustomLeaf<T> extends Leaf<T> {
  private isActive = false;
  private since = 0;

  constructor(
    private readonly definition: LeafDefinition<T>,
    private readonly subject: Subject,
  ) {
    super();
  }

  need(): Need {
    return { on: 'event', subject: this.subject, since: this.since };
  }

  protected poll(): T | Pending {
    if (!this.isActive) this.since = stamp();
    this.isActive = true;
    let isWaiting = false;
    try {
      const ready = this.definition.poll(this.wake);
      if (ready === undefined || ready === null) isWaiting = true;
      else if (typeof ready !== 'object' || !('value' in ready)) {
        throw invalidArgument('The result of the poll of leaf()', '{ value }, or nothing while it must wait', ready);
      }
      return ready ? ready.value : PENDING;
    } finally {
      if (!isWaiting) this.cancel();
    }
  }

  protected cancel(): void {
    if (!this.isActive) return;
    this.isActive = false;
    this.definition.cleanup?.();
  }

  private readonly wake = (): void => {
    if (this.isActive) this.frame!.wake();
  };
}
