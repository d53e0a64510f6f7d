/** Notes where a task's guards and pins may have gone: to a timer that it set, or to a task that it spawned. */
import { timerLinks } from '../core/promise-links.js';
import { context } from './context.js';
import type { TaskExtras, TaskRecord } from './records.js';
import { ring } from './runtime.js';

const MOST_TIMERS = 8;

timerLinks.listener ??= (timer, callback) => {
  const { task, sequence } = context;
  if (!task?.guards || callback === ring) return;
  const pending = task.ensureExtras().timers?.filter((earlier) => !earlier.timer._destroyed) ?? [];
  task.ensureExtras().timers = [...pending.slice(1 - MOST_TIMERS), { timer, setAt: sequence }];
};

/** A new task may have been handed a guard or a pin of its spawner, or one that its spawner was handed. */
export function noteSpawner(task: TaskRecord, spawner: TaskRecord): void {
  noteGivers(task, [...(spawner.extras?.givers ?? []), spawner]);
}

export function noteGivers(task: TaskRecord, candidates: TaskRecord[]): void {
  const givers = candidates.filter(({ guards, extras }) => guards > 0 || extras?.pinsAndStreams?.size);
  for (const giver of givers) (giver.ensureExtras().recipients ??= new Set()).add(task);
  if (givers.length > 0) task.ensureExtras().givers = givers;
}

/** Forgets the hand-offs of a task that has ended, and drops its pins and streams, newest first. Gives the errors of their cleanup. */
export function clearExtras(task: TaskRecord, extras: TaskExtras): unknown[] {
  const errors = [];
  for (const pinOrStream of [...(extras.pinsAndStreams ?? [])].reverse()) {
    try {
      pinOrStream.drop();
    } catch (error) {
      errors.push(error);
    }
  }
  for (const giver of extras.givers ?? []) giver.ensureExtras().recipients?.delete(task);
  extras.pinsAndStreams = extras.givers = extras.timers = undefined;
  return errors;
}
