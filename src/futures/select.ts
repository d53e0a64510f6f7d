import { FuturelockError } from '../core/errors.js';
import { checkDuration, invalidArgument } from '../executor/arguments.js';
import { dropFrames, Frame } from '../executor/frame.js';
import {
  type Future,
  type FutureLike,
  isFuture,
  type Output,
  PENDING,
  type Pending,
  take,
} from '../executor/future.js';
import { Leaf } from '../executor/leaf.js';
import type { Combinator, Need } from '../executor/records.js';
import { discard } from './frame-set.js';
import { Sleep } from './sleep.js';

/** An arm that takes no part, as in `{ job: hasRoom && jobs.recv() }`. */
type Disabled = false | null | undefined;

/** The arm that finished first, and its result. Testing `key` narrows `value`. */
export type Selected<Arms> = {
  [Key in keyof Arms]-?: [Exclude<Arms[Key], Disabled>] extends [never]
    ? never
    : { key: Key extends number ? `${Key}` : Key; value: Output<Arms[Key]> };
}[keyof Arms];

/**
 * Polls the arms in key order until one finishes or throws, and drops the others. A pin or a task is only borrowed, and
 * lives on. An arm that is `false`, `null` or `undefined` is disabled.
 *
 * Cancel safety: as safe as its arms. Each one that loses is cancelled, unless it is a pin or a task.
 */
export function select<Arms extends { [Key in keyof Arms]: FutureLike<unknown> | Disabled }>(
  arms: Arms,
): Future<Selected<Arms>> {
  if (typeof arms !== 'object' || arms === null || Array.isArray(arms) || isFuture(arms)) {
    throw invalidArgument('The arms of select()', 'an object such as { job: jobs.recv(), timer: sleep(50) }', arms);
  }
  const race = new Select<Selected<Arms>>();
  const keys = Object.keys(arms);
  for (const key of keys) {
    const arm = (arms as Record<string, FutureLike<unknown> | Disabled>)[key];
    if (arm !== false && arm !== null && arm !== undefined) race.add(key, arm, 'An arm of select()');
  }
  if (race.arms.length > 0) return race;
  throw new FuturelockError(
    'ERR_FUTURELOCK_NO_ARMS',
    `select({ ${keys.join(', ')} }) has no enabled arm, so it could never finish. Check for that case before selecting.`,
  );
}

/**
 * Gives the result of `future`, or drops it and throws `ERR_FUTURELOCK_TIMEOUT` once `ms` milliseconds have passed since
 * the first poll. A future that is ready at the deadline wins.
 *
 * Cancel safety: as safe as `future`, which is cancelled at the deadline unless it is a pin or a task.
 */
export function timeout<T>(ms: number, future: FutureLike<T>): Future<T> {
  const race = new Timeout<T>(checkDuration('The duration of timeout()', ms));
  race.add('future', future, 'timeout()');
  race.add('deadline', new Sleep(ms), 'timeout()');
  return race;
}

class Select<T> extends Leaf<T> implements Combinator {
  readonly arms: Frame[] = [];

  get keepsChildren(): false {
    return false;
  }

  get endsEarly(): boolean {
    return true;
  }

  add(key: string, future: FutureLike<unknown>, taker: string): void {
    this.arms.push(new Frame(take(future, taker), this, key));
  }

  childWoken(): void {
    this.frame?.wake();
  }

  need(): Need {
    return { on: 'frames', needs: 'any', frames: this.arms, polls: this.arms };
  }

  protected poll(frame: Frame): T | Pending {
    for (const arm of this.arms) {
      if (!arm.poll()) continue;
      try {
        dropFrames(this.arms, arm.state === 'threw' ? [arm.outcome] : undefined);
      } catch (error) {
        discard(arm);
        throw error;
      }
      return this.resultOf(arm.key as string, arm.deliver(frame));
    }
    return PENDING;
  }

  protected cancel(): void {
    dropFrames(this.arms);
  }

  protected resultOf(key: string, value: unknown): T {
    return { key, value } as T;
  }
}

class Timeout<T> extends Select<T> {
  constructor(private readonly ms: number) {
    super();
  }

  protected override resultOf(key: string, value: unknown): T {
    if (key === 'future') return value as T;
    throw new FuturelockError('ERR_FUTURELOCK_TIMEOUT', `The future did not finish within ${this.ms} ms.`);
  }
}
