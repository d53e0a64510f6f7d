/**
 * An abort drops a future, which may abort other tasks, and so on down a chain of any length. Near the top that is plain
 * recursion. Further down, the rest of the chain is listed and aborted from its far end, which keeps the order inside
 * out. Links that cannot be listed, such as an `abort()` in a `finally` block, wait until the stack has unwound.
 */
import { isTask } from './ancestry.js';
import type { FrameRecord, TaskRecord } from './records.js';

const LIST_AT_DEPTH = 16;
const POSTPONE_AT_DEPTH = 32;

let depth = 0;
const postponed: TaskRecord[] = [];

/** Aborts `task`. By the time that the outermost call returns, so has been everything that this sets off. */
export function unwindTask(task: TaskRecord): void {
  if (depth >= POSTPONE_AT_DEPTH) return void postponed.push(task);
  depth++;
  try {
    if (depth <= LIST_AT_DEPTH) task.abortNow();
    else for (const doomed of insideOut(task)) doomed.abortNow();
    if (depth === 1 && postponed.length > 0) for (const late of postponed) late.abortNow();
  } finally {
    if (--depth === 0 && postponed.length > 0) postponed.length = 0;
  }
}

/** `task` and the tasks that dropping it is known to abort, each after those under it. */
function insideOut(task: TaskRecord): TaskRecord[] {
  const seen = new Set<FrameRecord>();
  const stack: FrameRecord[] = [task];
  for (let frame; (frame = stack.pop());) {
    if (seen.has(frame)) continue;
    seen.add(frame);
    const need = frame.leaf?.need();
    if (need?.on !== 'frames') continue;
    for (const polled of need.polls) if (!polled.parent?.keepsChildren) stack.push(polled);
    for (const aborted of need.aborts?.() ?? []) stack.push(aborted);
  }
  return [...seen].filter(isTask).reverse();
}
