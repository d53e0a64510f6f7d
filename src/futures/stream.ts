import type { Future } from '../executor/future.js';
import { spawn, type Task } from '../executor/task.js';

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
