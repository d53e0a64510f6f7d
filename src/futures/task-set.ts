import { nameFrom } from '../executor/arguments.js';
import { EventSource, EventWait } from '../executor/event.js';
import { type Future, type FutureLike, type Named, PENDING, type Pending } from '../executor/future.js';
import { Queue } from '../executor/queue.js';
import type { Need } from '../executor/records.js';
import { spawnFrame, type SpawnOptions, type Task, type TaskFrame } from '../executor/task.js';
import { type Stream, toAsyncIterator } from './stream.js';

/**
 * Tasks whose results are read in the order in which they finish. Unlike the futures of a stream they run whether or not
 * anyone is reading, so they cannot be futurelocked. The end of a `using` scope aborts them.
 */
export class TaskSet<T = void> implements Stream<T> {
  readonly #running = new Set<TaskFrame<T>>();
  readonly #finished = new Queue<TaskFrame<T>>();
  readonly #changes: EventSource;

  constructor(options?: Named) {
    this.#changes = new EventSource('task set', nameFrom('new TaskSet()', options));
  }

  /** How many tasks are running, or have a result that has not been read. */
  get size(): number {
    return this.#running.size + this.#finished.size;
  }

  spawn(future: FutureLike<T>, options?: SpawnOptions): Task<T> {
    const task = spawnFrame(future, options);
    this.#running.add(task);
    const collect = (): void => {
      this.#running.delete(task);
      if (task.state !== 'dropped') this.#finished.push(task);
      this.#changes.wakeAll();
    };
    task.onEnd(collect, true);
    return task;
  }

  /**
   * Waits for a task to finish, and gives its result or throws its error. An aborted task has neither, and is skipped.
   * It is `done` whenever the set is empty.
   *
   * Cancel safety: loses nothing.
   */
  next(): Future<IteratorResult<T, undefined>> {
    return new NextResult(this.#changes, this.#running, this.#finished);
  }

  abortAll(): void {
    for (const task of [...this.#running]) task.abort();
  }

  [Symbol.dispose](): void {
    this.abortAll();
  }

  [Symbol.asyncIterator](): AsyncIterator<T, undefined> {
    return toAsyncIterator(this);
  }
}

class NextResult<T> extends EventWait<IteratorResult<T, undefined>> {
  constructor(
    changes: EventSource,
    private readonly running: Set<TaskFrame<T>>,
    private readonly finished: Queue<TaskFrame<T>>,
  ) {
    super(changes);
  }

  override need(): Need {
    return { on: 'frames', needs: 'any', frames: this.running, polls: [] };
  }

  protected check(): IteratorResult<T, undefined> | Pending {
    const task = this.finished.shift();
    if (task) return { done: false, value: task.deliver(this.frame) };
    return this.running.size > 0 ? PENDING : { done: true, value: undefined };
  }
}
