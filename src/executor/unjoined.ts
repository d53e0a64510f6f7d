/**
 * The error of a task that nobody joins is never swallowed. Its spawner may join it late, so it becomes an unhandled
 * rejection only once the spawner has ended. Should the spawner run on, or a join or a task set be slow to read it, the
 * error is printed after a second, or at exit.
 */
import { clearTimeout, setImmediate, setTimeout } from 'node:timers';
import { labelOf } from './arguments.js';
import type { Joiner, TaskRecord } from './records.js';

const PRINT_AFTER_MS = 1000;
// Kept from before a test runner's fake timers.
const [startTimer, stopTimer, nextTurn] = [setTimeout, clearTimeout, setImmediate];

/** For each failed task that is still unreported, what stops the watch on it. */
const failures = new Map<TaskRecord, () => void>();

export function noteFailure(task: TaskRecord, joiners: Iterable<Joiner>): void {
  const isExpected = [...joiners].some(({ willRead }) => willRead);
  const spawner = isExpected || task.spawner?.isOver ? undefined : task.spawner;
  // A turn later, so that whoever gets its handle as the spawner ends can join it.
  const raiseSoon = (): void => void nextTurn(raise, task);
  const joiner: Joiner = { before: undefined, after: undefined, willRead: false, taskEnded: raiseSoon };
  const timer = startTimer(print, PRINT_AFTER_MS, task).unref();
  if (failures.size === 0) process.once('exit', printAll);
  failures.set(task, () => {
    stopTimer(timer);
    spawner?.removeJoiner(joiner);
  });
  if (spawner) spawner.addJoiner(joiner);
  else if (!isExpected) raiseSoon();
}

/** Says whether the failure was still unreported. */
export function forgetFailure(task: TaskRecord): boolean {
  const stopWatching = failures.get(task);
  if (!stopWatching) return false;
  stopWatching();
  failures.delete(task);
  if (failures.size === 0) process.off('exit', printAll);
  return true;
}

function raise(task: TaskRecord): void {
  if (forgetFailure(task)) void Promise.reject(task.outcome);
}

function print(task: TaskRecord): void {
  if (!forgetFailure(task)) return;
  console.error('futurelock: %s failed, and nothing has joined it:', labelOf('task', task.name), task.outcome);
}

function printAll(): void {
  for (const task of failures.keys()) print(task);
}
