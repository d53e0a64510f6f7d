import { FuturelockError } from '../core/errors.js';
import { checkDuration } from '../executor/arguments.js';
import { currentRuntime } from '../executor/context.js';
import type { FutureLike } from '../executor/future.js';
import type { Runnable } from '../executor/runtime.js';
import type { TaskFrame } from '../executor/task.js';
import { VirtualRuntime } from '../executor/virtual-runtime.js';
import { Stacks } from '../snapshot/executor/stacks.js';
import { placeOf } from './failure.js';
import { mapFramesIfInVitest } from './runner/frames.js';

/** Clean-up that never ends must not hang the test. */
const MOST_CLEANUP_STEPS = 100_000;

/** A future that runs only when it is told to, on a virtual clock of its own. */
export interface Stepper<T> extends Disposable {
  /** Whether a poll would get anywhere. True before the first one. */
  readonly isWoken: boolean;
  /** Runs it until it waits or finishes. Throws what it throws. */
  poll(): { ready: true; value: T } | { ready: false };
  /** Polls it, and throws if it has finished. */
  assertPending(): void;
  /** Polls it, and gives its result. Throws, with the line at which it waits, if it has not finished. */
  assertReady(): T;
  assertWoken(): void;
  assertNotWoken(): void;
  /** Moves its clock on. That fires its timers and runs the tasks that it has spawned, but does not poll it. */
  advance(ms: number): void;
  /** Cancels it and its tasks, as does the end of a `using` scope. Runs deferred clean-up, and throws what that throws. */
  drop(): void;
}

/** Takes a future to poll by hand. */
export function step<T>(future: FutureLike<T>): Stepper<T> {
  mapFramesIfInVitest();
  return new SteppedFuture(future);
}

/** The milliseconds that have passed on the virtual clock of the running task. */
export function virtualNow(): number {
  const runtime = currentRuntime();
  if ('fireNextTimer' in runtime) return runtime.now();
  throw new FuturelockError(
    'ERR_FUTURELOCK_OUTSIDE_TASK',
    'virtualNow() was called outside virtual time. Call it in a generator that an assertion, explore() or step() runs.',
  );
}

/** Leaves the first task that it is given to be run by hand. */
class SteppedRuntime extends VirtualRuntime {
  #stepped: Runnable | undefined;

  override schedule(task: Runnable): void {
    if (task !== (this.#stepped ??= task)) super.schedule(task);
  }
}

class SteppedFuture<T> implements Stepper<T> {
  readonly #runtime = new SteppedRuntime();
  readonly #task: TaskFrame<T>;

  constructor(future: FutureLike<T>) {
    this.#task = this.#runtime.spawn(future, { name: 'stepped' });
    this.#task.isClaimed = true;
  }

  get isWoken(): boolean {
    return this.#task.woken && !this.#task.isOver;
  }

  poll(): { ready: true; value: T } | { ready: false } {
    const task = this.#task;
    if (task.state === 'dropped') {
      throw new FuturelockError('ERR_FUTURELOCK_DROPPED', 'Cannot poll this future: it was dropped.');
    }
    this.#runtime.enter(() => task.run());
    return task.isOver ? { ready: true, value: task.deliver(undefined) } : { ready: false };
  }

  assertPending(): void {
    if (this.poll().ready) this.#fail('pending');
  }

  assertReady(): T {
    const result = this.poll();
    return result.ready ? result.value : this.#fail('ready');
  }

  assertWoken(): void {
    if (!this.isWoken) this.#fail('woken');
  }

  assertNotWoken(): void {
    if (this.isWoken) this.#fail('asleep');
  }

  advance(ms: number): void {
    this.#runtime.run(this.#runtime.now() + checkDuration('The duration of advance()', ms));
  }

  drop(): void {
    const task = this.#task;
    const wasOver = task.isOver;
    this.#runtime.enter(() => task.abort());
    this.#finishCleanup();
    this.#runtime.abortAll();
    if (!wasOver && task.state === 'threw') throw task.outcome;
  }

  [Symbol.dispose](): void {
    this.drop();
  }

  /** The task outlasts its abort for as long as the scopes that it dropped are cleaning up. */
  #finishCleanup(): void {
    const [task, runtime] = [this.#task, this.#runtime];
    for (let steps = 0; task.isFinished && !task.isOver && steps < MOST_CLEANUP_STEPS; steps++) {
      if (task.woken) runtime.enter(() => task.run());
      else if (runtime.runWoken(1) === 0 && !runtime.fireNextTimer()) return;
    }
  }

  #fail(expected: string): never {
    throw new FuturelockError(
      'ERR_FUTURELOCK_ASSERTION',
      `Expected the future to be ${expected}, but ${this.#state()}.`,
    );
  }

  #state(): string {
    const task = this.#task;
    if (task.isOver) return task.state === 'dropped' ? 'it was dropped' : 'it has finished';
    if (task.state === 'unstarted') return 'it has yet to be polled';
    const stack = new Stacks(1).of(task);
    return `it ${task.woken ? 'was woken' : 'is waiting'}${stack.length > 0 ? ` at ${placeOf(stack)}` : ''}`;
  }
}
