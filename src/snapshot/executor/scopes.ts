/** Where a task stands in the tree of scopes. */
import { nameOf, taskOf } from '../../executor/ancestry.js';
import type { EnclosureRecord, FrameRecord, TaskRecord } from '../../executor/records.js';

const MOST_NAMED_SCOPES = 8;
const SEPARATOR = ' > ';

/** The scope that `task` is the body, a child or a clean-up of. */
export function scopeOf(task: TaskRecord | undefined): EnclosureRecord | undefined {
  return task?.role === undefined || task.role === 'ending' ? undefined : task.enclosure;
}

/** The scope whose failure or drop would abort `task`. */
export function aborterOf(task: TaskRecord | undefined): EnclosureRecord | undefined {
  return task?.role === 'body' || task?.role === 'child' ? task.enclosure : undefined;
}

/** The name of a frame, which in a scope is its path down the tree of scopes: `main > checkout > clean-up`. */
export function pathOf(frame: FrameRecord): string | undefined {
  const path: string[] = [];
  let at: FrameRecord | undefined = frame;
  for (let scopes = 0; at && scopes < MOST_NAMED_SCOPES; scopes++) {
    const task = taskOf(at);
    const scope = scopeOf(task);
    const name = nameOf(at) ?? (scope && task!.role !== 'body' ? task!.role : undefined);
    if (name !== undefined) path.unshift(name);
    if (scope) path.unshift(scope.name ?? 'scope');
    at = scope?.home;
  }
  if (at) path.unshift('...');
  return path.length > 0 ? path.join(SEPARATOR) : undefined;
}
