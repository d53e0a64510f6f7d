import { types } from 'node:util';
import { List } from '../core/list.js';
import { linkPromise } from '../core/promise-links.js';
import { taskOf } from '../executor/ancestry.js';
import { invalidArgument } from '../executor/arguments.js';
import { type Future, isFuture, PENDING, type Pending } from '../executor/future.js';
import { Leaf } from '../executor/leaf.js';
import { BUILT_IN, type Need, type TaskExtras } from '../executor/records.js';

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

/** The pending promises that have been waited for. */
const subscriptions = new WeakMap<object, Subscription>();

/** A reaction cannot be taken off a promise, so all waits for one promise share one, and a dropped wait leaves it. */
export class Subscription {
  /** The waits that will get the outcome, or that have. */
  readonly waits = new List<PromiseWait<unknown>>();
  /** Of the task whose wait was dropped last. Clean-up that it has deferred may wait for the promise again. */
  droppedBy: TaskExtras | undefined = undefined;

  constructor(promise: Promise<unknown>) {
    const settle = (stage: 'fulfilled' | 'rejected', outcome: unknown): void => {
      subscriptions.delete(promise);
      for (let wait = this.waits.first; wait; wait = wait.after) wait.settle(stage, outcome);
    };
    // Through a native promise, since the `then` of a subclass may call back at once.
    const settled = Promise.resolve(promise).then(
      (value) => settle('fulfilled', value),
      (error) => settle('rejected', error),
    );
    subscriptions.set(promise, this);
    linkPromise(settled, this);
  }

  get [BUILT_IN](): true {
    return true;
  }
}

export class PromiseWait<T> extends Leaf<T> {
  before: PromiseWait<unknown> | undefined = undefined;
  after: PromiseWait<unknown> | undefined = undefined;
  private stage: 'new' | 'pending' | 'fulfilled' | 'rejected' | 'over' = 'new';
  /** What to wait for, then its promise, then that promise's outcome. */
  private subject: unknown;
  private subscription: Subscription | undefined = undefined;
  private controller: AbortController | undefined = undefined;

  constructor(source: PromiseLike<T> | Start<T>) {
    super();
    this.subject = source;
  }

  need(): Need {
    return { on: 'promise', promise: this.subject as object };
  }

  settle(stage: 'fulfilled' | 'rejected', outcome: unknown): void {
    this.stage = stage;
    this.subject = outcome;
    this.frame!.wake();
  }

  protected poll(): T | Pending {
    if (this.stage === 'new') this.start();
    const { stage, subject } = this;
    if (stage === 'pending') return PENDING;
    this.stage = 'over';
    this.subject = this.subscription = undefined;
    if (stage === 'rejected') throw subject;
    return subject as T;
  }

  protected cancel(): void {
    const { stage, subject, subscription } = this;
    this.stage = 'over';
    this.subject = this.subscription = undefined;
    if (subscription) {
      subscription.waits.remove(this);
      subscription.droppedBy = taskOf(this.frame!)?.extras;
    }
    if (stage === 'pending') this.controller?.abort();
    // An arm that was never reached loses as one in Promise.race does: its rejection is not left unhandled.
    else if (stage === 'new' && types.isPromise(subject)) subscribe(subject);
  }

  private start(): void {
    let source = this.subject;
    if (typeof source === 'function') source = source((this.controller = new AbortController()).signal);
    // Any other thenable may start its work anew at each call of `then`, so it gets a promise of its own.
    const promise = types.isPromise(source) ? source : Promise.resolve(source);
    this.stage = 'pending';
    this.subject = promise;
    (this.subscription = subscribe(promise)).waits.push(this);
  }
}

function subscribe(promise: Promise<unknown>): Subscription {
  return subscriptions.get(promise) ?? new Subscription(promise);
}
