/**
 * Tasks that call `done` at once start each other recursively, and our frames must not be what overflows the stack.
 * So past a modest depth the library calls the user's task directly, and that task goes unrecorded.
 */
import { contained } from '../../core/faults.js';
import type { AnyFunction } from '../../core/patch.js';
import { slot } from '../../core/slot.js';
import { type Call, intercepted, type TrackedClaim } from '../../record/index.js';

const MAX_DEPTH = 16;
/** How many calls of `done` are on the stack. */
const depth = slot<number>();

export function isTooDeep(): boolean {
  return (depth.value ?? 0) >= MAX_DEPTH;
}

/** Ends `claim`, then calls `done`. The callbacks and tasks that this runs hold nothing of the caller's. */
export function ending(claim: TrackedClaim, done: AnyFunction, onEnded?: () => void): AnyFunction {
  return intercepted(done, (call) => {
    claim.ended();
    onEnded?.();
    call.asContinuation(undefined);
    call.fill(depth, (depth.value ?? 0) + 1);
  });
}

/**
 * A function that looks like `task`, and shows `before` each call. In a deep backlog it calls `skip` in its place:
 * V8 looks up a proxy's trap for each call, and where there is none it goes to the target without a frame.
 */
export function watchTask(task: AnyFunction, before: BeforeTask, skip: () => void): AnyFunction {
  return new Proxy(task, new TaskHandler(before, skip) as ProxyHandler<AnyFunction>);
}

/** `args` are the task's, and may be changed. */
type BeforeTask = (call: Call<unknown>, args: AnyFunction[]) => void;

class TaskHandler {
  readonly before: BeforeTask;
  readonly #skip: () => void;

  constructor(before: BeforeTask, skip: () => void) {
    this.before = before;
    this.#skip = skip;
  }

  get apply(): AnyFunction | undefined {
    return trapFor(this.#skip);
  }
}

const trapFor = contained('watching a task failed', (skip: () => void) => (isTooDeep() ? void skip() : applyTrap));

const applyTrap = intercepted<TaskHandler>(Reflect.apply, (call) => call.self.before(call, call.args[2]));
