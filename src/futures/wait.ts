import { linkPromise } from '../core/promise-links.js';
import { invalidArgument } from '../executor/arguments.js';
import type { Frame } from '../executor/frame.js';
import { type Future, isFuture, PENDING, type Pending } from '../executor/future.js';
import { Leaf, type Need } from '../executor/leaf.js';

type Start<T> = (signal: AbortSignal) => T | PromiseLike<T>;

/**
 * A promise as a future. Given a function, it calls it at the first poll, with a signal that is aborted if the future is
 * dropped: `wait((signal) => fetch(url, { signal }))`.
 *
 * Cancel safety: loses the promise's result or error. The work behind it stops only if it obeys the signal.
 */
export function wait<T>(source: PromiseLike<T> | Start<T>): Future<T> {
  if (typeof source === 'function' || (typeof source?.then === 'function' && !isFuture(source))) {
    return new PromiseWait(source);
  }
  throw invalidArgument(
    'The argument of wait()',
    'a promise or an async function (a future needs only yield*)',
    source,
  );
}

export class PromiseWait<T> extends Leaf<T> {
  stage: 'new' | 'pending' | 'fulfilled' | 'rejected' | 'delivered' | 'dropped' = 'new';
  /** What to wait for, then its promise, then that promise's outcome. */
  private subject: unknown;
  private controller: AbortController | undefined = undefined;

  constructor(source: PromiseLike<T> | Start<T>) {
    super();
    this.subject = source;
  }

  need(): Need {
    return { on: 'promise', promise: this.subject as object };
  }

  protected poll(frame: Frame): T | Pending {
    if (this.stage === 'new') this.start(frame);
    const { stage, subject } = this;
    if (stage === 'pending') return PENDING;
    this.stage = 'delivered';
    this.subject = undefined;
    if (stage === 'rejected') throw subject;
    return subject as T;
  }

  protected cancel(): void {
    const { stage, subject } = this;
    this.stage = 'dropped';
    this.subject = undefined;
    if (stage === 'pending') this.controller?.abort();
    // An arm that was never reached loses as one in Promise.race does: its rejection is not left unhandled.
    else if (stage === 'new' && subject instanceof Promise) this.listen(subject, undefined);
  }

  private start(frame: Frame): void {
    let source = this.subject;
    if (typeof source === 'function') source = source((this.controller = new AbortController()).signal);
    const promise = Promise.resolve(source);
    this.stage = 'pending';
    this.subject = promise;
    this.listen(promise, frame);
  }

  private listen(promise: Promise<unknown>, frame: Frame | undefined): void {
    const settle = (stage: 'fulfilled' | 'rejected', outcome: unknown): void => {
      if (this.stage !== 'pending') return;
      this.stage = stage;
      this.subject = outcome;
      frame!.wake();
    };
    const settled = promise.then(
      (value) => settle('fulfilled', value),
      (error) => settle('rejected', error),
    );
    linkPromise(settled, this);
  }
}
