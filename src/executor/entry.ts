import { type Future, take } from './future.js';
import { spawnRoot } from './task.js';

export { isFuture } from './future.js';

export interface RunningEntry<T> {
  readonly promise: Promise<T>;
  /** For `openEntry`. */
  readonly subject: object;
  /** Runs its `finally` blocks now. `promise` then rejects, which need not be handled. Never throws. */
  drop(): void;
}

/** Starts the future of a `run` or an assertion as a task. */
export function startEntry<T>(future: Future<T>, name = 'main'): RunningEntry<T> {
  const task = spawnRoot(take(future, 'run()'), name);
  task.takeOver(future, undefined);
  const { promise } = task;
  return {
    promise,
    subject: task,
    drop() {
      promise.catch(() => {});
      task.abort();
    },
  };
}
