import { timerLinks } from '../core/timer-links.js';
import { context } from './context.js';
import type { TaskRecord, Ties } from './records.js';

const MOST_TIMERS = 8;

timerLinks.listener ??= (timer, callback) => {
  const { task, sequence } = context;
  if (!task?.guards || callback === context.ring) return;
  const pending = task.tie().timers?.filter((earlier) => !earlier.timer._destroyed) ?? [];
  task.tie().timers = [...pending.slice(1 - MOST_TIMERS), { timer, setAt: sequence }];
};

/** Records that `task` may have been handed whatever its spawner has, or may have been handed in turn. */
export function noteDescent(task: TaskRecord, spawner: TaskRecord): void {
  noteSponsors(task, [...(spawner.ties?.sponsors ?? []), spawner]);
}

export function noteSponsors(task: TaskRecord, candidates: TaskRecord[]): void {
  const sponsors = candidates.filter(({ guards, ties }) => guards > 0 || ties?.kept?.size);
  for (const sponsor of sponsors) (sponsor.tie().offspring ??= new Set()).add(task);
  if (sponsors.length > 0) task.tie().sponsors = sponsors;
}

/** Unties a task that has ended, dropping its pins and streams, newest first. Gives the errors of their cleanup. */
export function untie(task: TaskRecord, ties: Ties): unknown[] {
  const errors = [];
  for (const keeper of [...(ties.kept ?? [])].reverse()) {
    try {
      keeper.drop();
    } catch (error) {
      errors.push(error);
    }
  }
  for (const sponsor of ties.sponsors ?? []) sponsor.tie().offspring?.delete(task);
  ties.kept = ties.sponsors = ties.timers = undefined;
  return errors;
}
