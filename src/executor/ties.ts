import type { CallSite } from '../core/call-site.js';
import { type NodeTimer, timerLinks } from '../core/timer-links.js';
import { context } from './context.js';
import type { Enclosure } from './enclosure.js';
import type { Frame } from './frame.js';
import type { Keeper } from './keeper.js';
import type { TaskFrame } from './task.js';

/** The part of a task that most tasks never need. It is kept apart because a task's size is most of its cost. */
export class Ties {
  /** Its pins and streams that have not finished. */
  kept: Set<Keeper> | undefined;
  /** Running tasks that may have been handed one of its guards or pins, being spawned while it had some. */
  offspring: Set<TaskFrame> | undefined;
  /** The tasks whose offspring it is. */
  sponsors: TaskFrame[] | undefined;
  /** `context.sequence` when it last sent an object, which may have held one of its guards. */
  sentAt = 0;
  /** The timers that its own code set while it had guards, each with `context.sequence` at the time. */
  timers: { timer: NodeTimer; setAt: number }[] | undefined;
  hasSignal = false;
  abortReason: unknown;
  promise: Promise<unknown> | undefined;
  /** The user's line that it runs for, where its own stack may show none. */
  site: CallSite | undefined;
  /** The scopes whose clean-up may release its guards: those that it has deferred to, or dropped. */
  deferredTo: Set<Enclosure> | undefined;
  /** How its future ended, while it waits for the clean-up of dropped scopes. */
  ending: Pick<Frame, 'state' | 'outcome'> | undefined;
}

const MOST_TIMERS = 8;

timerLinks.listener ??= (timer, callback) => {
  const { task, sequence } = context;
  if (!task?.guards || callback === context.ring) return;
  const pending = task.tie().timers?.filter((earlier) => !earlier.timer._destroyed) ?? [];
  task.tie().timers = [...pending.slice(1 - MOST_TIMERS), { timer, setAt: sequence }];
};

/** Records that `task` may have been handed whatever its spawner has, or may have been handed in turn. */
export function noteDescent(task: TaskFrame, spawner: TaskFrame): void {
  noteSponsors(task, [...(spawner.ties?.sponsors ?? []), spawner]);
}

export function noteSponsors(task: TaskFrame, candidates: TaskFrame[]): void {
  const sponsors = candidates.filter(({ guards, ties }) => guards > 0 || ties?.kept?.size);
  for (const sponsor of sponsors) (sponsor.tie().offspring ??= new Set()).add(task);
  if (sponsors.length > 0) task.tie().sponsors = sponsors;
}

/** Unties a task that has ended, dropping its pins and streams, newest first. Gives the errors of their cleanup. */
export function untie(task: TaskFrame, ties: Ties): unknown[] {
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
