import { FuturelockError } from '../core/errors.js';
import { describeValue } from './arguments.js';
import { context } from './context.js';
import { isFuture, PENDING, type Steps } from './future.js';
import type { FrameRecord, FrameState, LeafRecord, Parent } from './records.js';

/** Cleanup that answers every `return()` with another wait is given up on. */
const MOST_UNWINDS = 10_000;

/**
 * Polls and drops one future.
 * A wake marks the path up to the task, and a poll follows only marked paths down.
 */
export class Frame<T = unknown> implements FrameRecord {
  state: FrameState = 'unstarted';
  woken = true;
  leaf: LeafRecord | undefined = undefined;
  outcome: unknown = undefined;
  steps: Steps<T> | undefined;
  // A task has no room for these two: its size is most of its cost.
  declare readonly parent: Parent | undefined;
  declare heir: FrameRecord | undefined;
  readonly key: string | number | undefined;

  constructor(steps: Steps<T>, parent: Parent | undefined, key: string | number | undefined) {
    this.steps = steps;
    this.key = key;
    if (parent) {
      this.parent = parent;
      this.heir = undefined;
    }
    context.observer?.taken?.(this);
  }

  get isOver(): boolean {
    return this.steps === undefined;
  }

  get isRunning(): boolean {
    return this.state === 'running' || this.state === 'doomed';
  }

  wake(): void {
    const wasWoken = this.woken;
    this.woken = true;
    this.parent!.childWoken(this, wasWoken);
  }

  /** Runs it as far as it will go, and says whether it is over. Never throws. */
  poll(): boolean {
    const { steps } = this;
    if (steps === undefined) return true;
    if (!this.woken) return false;
    const { frame: outer, streak } = context;
    this.woken = false;
    this.enter(0);
    try {
      const step = steps.next();
      if (step.done) this.end('returned', step.value);
      else if ((step.value as unknown) !== PENDING) this.unwind([bareYield(step.value)]);
      else if (this.state === 'doomed') this.unwind([]);
      else this.state = 'waiting';
    } catch (error) {
      this.end('threw', error);
    }
    context.frame = outer;
    context.streak = streak;
    return this.steps === undefined;
  }

  /** Cancels it and runs its `finally` blocks. Says whether they failed, in which case `outcome` is the error. */
  cancel(): boolean {
    if (this.steps === undefined) return false;
    if (this.isRunning) this.state = 'doomed';
    else {
      context.observer?.dropping?.(this);
      this.unwind([]);
    }
    return this.state === 'threw';
  }

  /** Returns or throws the outcome of a frame that is over. */
  deliver(heir: FrameRecord | undefined): T {
    this.heir = heir;
    if (this.state === 'returned') return this.outcome as T;
    throw this.outcome;
  }

  visit(look: () => void): void {
    if (this.state === 'waiting' && this.leaf && isFuture(this.steps)) this.steps.next(look);
  }

  private enter(streak: number): void {
    context.frame = this;
    this.state = 'running';
    this.leaf = undefined;
    context.streak = streak;
  }

  private end(state: FrameState, outcome: unknown): void {
    this.state = state;
    this.outcome = outcome;
    this.steps = this.leaf = undefined;
  }

  private unwind(errors: unknown[]): void {
    const steps = this.steps!;
    const { frame: outer, streak, cleanupErrors } = context;
    context.cleanupErrors = errors;
    // Cleanup cannot be asked to yield its turn, so it gets a long one.
    this.enter(-MOST_UNWINDS);
    try {
      // After a wait in a `finally`, `next()` would resume the outer generator's normal code. Only `return()` goes on.
      for (let unwinds = 0, step; unwinds < MOST_UNWINDS && !(step = steps.return()).done; unwinds++) {
        if (unwinds > 0) continue;
        if ((step.value as unknown) === PENDING) steps.next(() => errors.push(waitInCleanup()));
        else errors.push(bareYield(step.value));
      }
    } catch (error) {
      errors.push(error);
    }
    context.frame = outer;
    context.streak = streak;
    context.cleanupErrors = cleanupErrors;
    if (errors.length > 0) this.end('threw', combineErrors(errors));
    else this.end('dropped', undefined);
  }
}

/** Drops every frame, and then throws `errors` with those of their cleanup, if there are any. */
export function dropFrames(frames: Iterable<Frame>, errors?: unknown[]): void {
  for (const frame of frames) if (frame.cancel()) (errors ??= []).push(frame.outcome);
  if (errors?.length) throw combineErrors(errors);
}

export function combineErrors(errors: unknown[]): unknown {
  return errors.length === 1 ? errors[0] : new AggregateError(errors, `${errors.length} futures failed.`);
}

function bareYield(value: unknown): FuturelockError {
  const remedy = isFuture(value)
    ? 'a future with yield. Write yield* instead.'
    : `${describeValue(value)}. Wait with yield* future, yield* wait(promise) or yield* yieldNow().`;
  return new FuturelockError('ERR_FUTURELOCK_BARE_YIELD', `A generator yielded ${remedy}`);
}

function waitInCleanup(): FuturelockError {
  return new FuturelockError(
    'ERR_FUTURELOCK_WAIT_IN_CLEANUP',
    'A finally block waited while its future was being dropped, so the rest of that block did not run. A drop cannot wait: open a scope(), and give the cleanup to its defer().',
  );
}
