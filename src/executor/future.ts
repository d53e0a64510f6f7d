import { FuturelockError } from '../core/errors.js';
import { describeValue } from './arguments.js';
import { BUILT_IN } from './records.js';

/** What a poll gives when it must wait. Registered, so that two copies of the package agree on it. */
export const PENDING: unique symbol = Symbol.for('futurelock.pending');
export type Pending = typeof PENDING;

/** What a future yields while it waits. It is `PENDING`, under a type that inference does not widen to `symbol`. */
export interface Waiting {
  readonly [PENDING]: true;
}

/** Work that does nothing until it is polled with `yield*`. Calling a generator function makes one. */
export interface Future<T> {
  [Symbol.iterator](): Iterator<Waiting, T, unknown>;
}

/** A future, or a function that makes one, such as a generator function with no parameters. */
export type FutureLike<T> = Future<T> | (() => Future<T>);

/** The result of a future. */
export type Output<F> = F extends Future<infer T> ? T : F extends () => Future<infer T> ? T : never;

export interface Named {
  /** What reports and errors call it. */
  name?: string;
}

export type Steps<T> = Iterator<Waiting, T, unknown> & Required<Pick<Iterator<Waiting, T, unknown>, 'return'>>;

export function isFuture(value: unknown): value is Future<unknown> {
  if (typeof value !== 'object' || value === null) return false;
  return BUILT_IN in value || (value as Record<symbol, unknown>)[Symbol.toStringTag] === 'Generator';
}

/** Takes a future for `taker`. A pin or a task is only lent; anything else can never be polled from elsewhere again. */
export function take<T>(source: FutureLike<T>, taker: string): Steps<T> {
  const future = typeof source === 'function' && !isAsyncFunction(source) ? source() : source;
  const steps = (future as Partial<Future<T>> | undefined)?.[Symbol.iterator]?.();
  if (typeof steps?.return !== 'function') throw notAFuture(future, taker);
  if ((steps as unknown) === future && !(BUILT_IN in steps)) (future as Future<T>)[Symbol.iterator] = refuseReuse;
  return steps as Steps<T>;
}

export function refuseReuse(): never {
  throw new FuturelockError(
    'ERR_FUTURELOCK_FUTURE_REUSED',
    'This future has already been used, and a future runs only once. Make a new one for each use, or wrap it in pin() to poll the same one again.',
  );
}

/** Gives back what a user's function returned, if that is a future. */
export function checkFuture<T>(value: Future<T>, taker: string): Future<T> {
  if (isFuture(value)) return value;
  throw notAFuture(value, taker);
}

export function notAFuture(value: unknown, taker: string): FuturelockError {
  return new FuturelockError(
    'ERR_FUTURELOCK_NOT_A_FUTURE',
    `${taker} needs a future, but got ${describeValue(value)}. ${remedyFor(value)}`,
  );
}

function remedyFor(value: unknown): string {
  // A lone future was taken for an iterable of futures.
  if (value === PENDING) return 'Pass the futures in one array.';
  if (isAsyncFunction(value) || typeof (value as PromiseLike<unknown> | undefined)?.then === 'function') {
    return 'Write a generator function (function*, with yield* for await), or wrap the promise in wait().';
  }
  return Symbol.asyncIterator in Object(value)
    ? 'Write function* without async, or read an async iterable through fromAsyncIterable().'
    : 'Pass the result of calling a generator function, or a future such as sleep(10).';
}

function isAsyncFunction(value: unknown): boolean {
  return typeof value === 'function' && tagOf(value) === 'AsyncFunction';
}

/** Which kind of function it is, such as `GeneratorFunction`. Nothing for a plain one. */
export function tagOf(value: object): unknown {
  return (value as Record<symbol, unknown>)[Symbol.toStringTag];
}
