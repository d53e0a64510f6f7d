/** Each of these runs everything to its end, and only then throws the first error, so that a failure cancels nothing. */
import type { FuturelockError } from '../core/errors.js';
import { checkCount, checkFunction, checkIterable } from '../executor/arguments.js';
import { checkFuture, type Future } from '../executor/future.js';
import { unordered } from '../futures/future-stream.js';
import { type Branches, Join, type Outputs } from '../futures/join.js';
import { select } from '../futures/select.js';
import type { Stream } from '../futures/stream.js';

/** A stream that throws one of these would throw it at every read. */
const LASTING_ERRORS: unknown[] = ['ERR_FUTURELOCK_DROPPED', 'ERR_FUTURELOCK_ALREADY_POLLED'];

type Source<T> = Iterable<T> | Stream<T>;
type Read<T> = () => Future<IteratorResult<T, undefined>>;

/**
 * As `tryJoin`, but a failure cuts no other branch short.
 *
 * Cancel safety: cancels the unfinished branches, and loses the outcomes of the others.
 */
export function joinThenTry<All extends Branches>(futures: All): Future<Outputs<All>> {
  return new Join<Outputs<All>>(futures, 'joinThenTry()', 'throw first');
}

/**
 * Runs `action` on every item, one after another, whichever of them fail.
 *
 * Cancel safety: cancels the action that is running. Later items are not read.
 */
export function forEachThenTry<T>(source: Source<T>, action: (item: T) => Future<unknown>): Future<void> {
  return forEach('forEachThenTry()', source, 1, action);
}

/**
 * Runs `action` on every item, at most `limit` at a time, whichever of them fail. `limit` may be `Infinity`.
 *
 * Cancel safety: cancels the actions that are running. Later items are not read.
 */
export function forEachConcurrentThenTry<T>(
  source: Source<T>,
  limit: number,
  action: (item: T) => Future<unknown>,
): Future<void> {
  if (limit !== Infinity) checkCount('The limit of forEachConcurrentThenTry()', limit, 1);
  return forEach('forEachConcurrentThenTry()', source, limit, action);
}

/**
 * Reads a stream to its end, past any errors, and gives its values.
 *
 * Cancel safety: loses the values that were read. The rest stay in the stream.
 */
export function collectThenTry<T>(stream: Stream<T>): Future<T[]> {
  const values: T[] = [];
  const reading = forEach('collectThenTry()', stream, 1, function* (value) {
    values.push(value);
  });
  return (function* () {
    yield* reading;
    return values;
  })();
}

function forEach<T>(
  caller: string,
  source: Source<T>,
  limit: number,
  action: (item: T) => Future<unknown>,
): Future<void> {
  const taker = `The action of ${caller}`;
  checkFunction(taker, action);
  const act = function* (item: T): Future<void> {
    yield* checkFuture(action(item), taker);
  };
  if (isStream(source)) return runAll(() => source.next(), limit, act);
  checkIterable(`The source of ${caller}`, source, 'an iterable or a stream (see fromAsyncIterable)');
  return runAllOf(source, limit, act);
}

function isStream<T>(source: Source<T>): source is Stream<T> {
  const object = Object(source) as object;
  return 'next' in object && Symbol.asyncIterator in object && Symbol.dispose in object;
}

function* runAllOf<T>(items: Iterable<T>, limit: number, act: (item: T) => Future<void>): Future<void> {
  // Through a generator, an iterator that throws is also done.
  const iterator = (function* () {
    yield* items;
    return undefined;
  })();
  const read = function* (): ReturnType<Read<T>> {
    return iterator.next();
  };
  try {
    yield* runAll(read, limit, act);
  } finally {
    iterator.return(undefined);
  }
}

function* runAll<T>(read: Read<T>, limit: number, act: (item: T) => Future<void>): Future<void> {
  const running = unordered<void>();
  let first: { error: unknown } | undefined;
  let hasMore = true;

  function* readOne(): Future<void> {
    try {
      const step = yield* read();
      if (step.done) hasMore = false;
      else running.push(act(step.value));
    } catch (error) {
      if (LASTING_ERRORS.includes((error as FuturelockError | undefined)?.code)) hasMore = false;
      throw error;
    }
  }

  try {
    while (hasMore || running.size > 0) {
      try {
        // The actions are polled while the source is, or one that held a lock could block it.
        yield* select({
          action: running.size > 0 && running.next(),
          item: hasMore && running.size < limit && readOne(),
        });
      } catch (error) {
        first ??= { error };
      }
    }
  } finally {
    running.drop();
  }
  if (first) throw first.error;
}
