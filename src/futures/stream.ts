import { invalidArgument } from '../executor/arguments.js';
import type { Future } from '../executor/future.js';
import { spawn, type Task } from '../executor/task.js';
import { wait } from './wait.js';

/** Values that arrive one at a time. Async code can read it with `for await`; leaving that loop early disposes of it. */
export interface Stream<T> extends AsyncIterable<T>, Disposable {
  /**
   * Waits for the next value, or for the end.
   *
   * Cancel safety: loses nothing.
   */
  next(): Future<IteratorResult<T, undefined>>;
}

export function toAsyncIterator<T>(stream: Stream<T>): AsyncIterator<T, undefined> {
  const end = { done: true, value: undefined } as const;
  let latest: Task<IteratorResult<T, undefined>> | undefined;
  let isClosed = false;

  /** Calls that overlap take turns, as they do on an async generator. */
  function* nextAfter(earlier: Task<unknown> | undefined): Future<IteratorResult<T, undefined>> {
    try {
      if (earlier) yield* earlier;
    } catch {
      // That error belongs to the earlier call.
    }
    return isClosed ? end : yield* stream.next();
  }

  return {
    next: () => (latest = spawn(nextAfter(latest?.isFinished ? undefined : latest))).promise,
    async return() {
      isClosed = true;
      stream[Symbol.dispose]();
      return end;
    },
  };
}

/**
 * An async generator, a Node or web stream, or any other async iterable, as a `Stream`. A read that is cancelled is kept
 * for the next `next()`. Disposing of it calls the iterator's `return()`.
 */
export function fromAsyncIterable<T>(iterable: AsyncIterable<T>): Stream<T> {
  if (typeof iterable?.[Symbol.asyncIterator] !== 'function') {
    throw invalidArgument('The argument of fromAsyncIterable()', 'an async iterable', iterable);
  }
  let iterator: AsyncIterator<T> | undefined;
  let reading: Promise<IteratorResult<T>> | undefined;
  let isOver = false;

  function* next(): Future<IteratorResult<T, undefined>> {
    while (!isOver) {
      const read = (reading ??= (iterator ??= iterable[Symbol.asyncIterator]()).next());
      let step;
      try {
        step = yield* wait(Promise.resolve(read));
      } catch (error) {
        isOver = true;
        throw error;
      }
      // Another reader may have taken this value first.
      if (reading !== read) continue;
      reading = undefined;
      if (!step.done) return { done: false, value: step.value };
      isOver = true;
    }
    return { done: true, value: undefined };
  }

  const stream: Stream<T> = {
    next,
    [Symbol.asyncIterator]: () => toAsyncIterator(stream),
    [Symbol.dispose]() {
      if (!isOver) void iterator?.return?.();
      isOver = true;
    },
  };
  return stream;
}
