import { checkIterable } from '../executor/arguments.js';
import { combineErrors, Frame } from '../executor/frame.js';
import { type Future, type FutureLike, type Output, PENDING, type Pending, take } from '../executor/future.js';
import { Leaf } from '../executor/leaf.js';
import type { Combinator, Need } from '../executor/records.js';
import { discard, FrameSet } from './frame-set.js';

/** A tuple of futures, or any iterable of them. */
export type Branches =
  readonly [] | readonly [FutureLike<unknown>, ...FutureLike<unknown>[]] | Iterable<FutureLike<unknown>>;

/** The results of a join, in the order of its branches. */
export type Outputs<All> = All extends readonly unknown[]
  ? { -readonly [Index in keyof All]: Output<All[Index]> }
  : All extends Iterable<infer Branch>
    ? Output<Branch>[]
    : never;

/**
 * Runs futures side by side in this task, and gives their results once all have finished. An error cancels nothing, and
 * none is lost: in the end one is thrown as it is, and several as an `AggregateError`.
 *
 * Cancel safety: cancels the unfinished branches, and loses the outcomes of the others.
 */
export function join<All extends Branches>(futures: All): Future<Outputs<All>> {
  return new Join<Outputs<All>>(futures, 'join()', 'throw all');
}

/**
 * As `join`, but the first error drops the other branches and is thrown at once. Use `joinThenTry` if they must not be
 * cut short.
 *
 * Cancel safety: cancels the unfinished branches, and loses the results of the others.
 */
export function tryJoin<All extends Branches>(futures: All): Future<Outputs<All>> {
  return new Join<Outputs<All>>(futures, 'tryJoin()', 'stop');
}

export class Join<T> extends Leaf<T> implements Combinator {
  private readonly branches: Frame[] = [];
  private readonly running = new FrameSet();
  private readonly errors: unknown[] = [];

  constructor(
    futures: Branches,
    taker: string,
    private readonly onError: 'stop' | 'throw all' | 'throw first',
  ) {
    super();
    checkIterable(`The argument of ${taker}`, futures);
    for (const future of futures) {
      const branch = new Frame(take(future, taker), this, undefined);
      this.branches.push(branch);
      this.running.add(branch);
    }
  }

  get keepsChildren(): false {
    return false;
  }

  get endsEarly(): boolean {
    return this.onError === 'stop';
  }

  childWoken(child: Frame, wasWoken: boolean): void {
    this.running.noteWake(child, wasWoken);
    this.frame?.wake();
  }

  need(): Need {
    const frames = this.running.members;
    return { on: 'frames', needs: this.endsEarly ? 'any' : 'all', frames, polls: frames };
  }

  protected poll(frame: Frame): T | Pending {
    const { running, errors } = this;
    // Only those due now: a branch that wakes itself has its next turn after the other tasks.
    for (let due = running.due; due > 0; due--) {
      const finished = running.pollOne();
      if (finished?.state !== 'threw') continue;
      if (this.onError !== 'throw first' || errors.length === 0) errors.push(finished.outcome);
      if (this.endsEarly) this.abandon(errors);
    }
    if (running.members.size > 0) return PENDING;
    if (errors.length === 0) return this.branches.map((branch) => branch.deliver(frame)) as T;
    this.abandon();
    throw combineErrors(errors);
  }

  protected cancel(): void {
    this.abandon();
  }

  private abandon(errors?: unknown[]): void {
    this.branches.forEach(discard);
    this.running.dropAll(errors);
  }
}
