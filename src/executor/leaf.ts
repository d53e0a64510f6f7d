import { FuturelockError } from '../core/errors.js';
import { context } from './context.js';
import { type Future, PENDING, type Pending, refuseReuse, type Waiting } from './future.js';
import { BUILT_IN, type FrameRecord, type LeafRecord, type Need } from './records.js';

/** A frame that gets this far without waiting is made to, so that a loop of ready futures starves nothing. */
const LONGEST_STREAK = 256;
const WAITING: IteratorYieldResult<Waiting> = { done: false, value: PENDING as never };
const DROPPED: IteratorReturnResult<never> = { done: true, value: undefined as never };

/** A future that is not a generator. It is its own iterator: `yield*` polls it with `next`, and drops it with `return`. */
export abstract class Leaf<T> implements Future<T>, LeafRecord {
  // Here and in the other bases, fields are assigned: V8 is three times slower to define one for many subclasses.
  declare frame: FrameRecord | undefined;
  declare private isTaken: boolean;

  constructor() {
    this.frame = undefined;
    this.isTaken = false;
    context.observer?.created?.(this);
  }

  /** Gives the result, or arranges for `frame` to be woken. It may be called again without a wake. */
  protected abstract poll(frame: FrameRecord): T | Pending;

  /** Undoes what polling began. It may never have been polled. */
  protected abstract cancel(): void;

  abstract need(): Need;

  get [BUILT_IN](): true {
    return true;
  }

  [Symbol.iterator](): this {
    if (this.isTaken) refuseReuse();
    this.isTaken = true;
    return this;
  }

  next(visitor?: unknown): IteratorResult<Waiting, T> {
    if (visitor !== undefined) {
      (visitor as () => void)();
      return WAITING;
    }
    const { frame, observer } = context;
    if (frame === undefined) throw outsideTask();
    if (this.frame === undefined) {
      if (++context.streak > LONGEST_STREAK || (context.streak > 0 && observer?.reached?.(this, frame))) {
        frame.wake();
        frame.leaf = this;
        return WAITING;
      }
      this.frame = frame;
    }
    const value = this.poll(frame);
    if (value !== PENDING) return { done: true, value };
    frame.leaf = this;
    observer?.waiting?.(this, frame);
    return WAITING;
  }

  return(): IteratorReturnResult<T> {
    try {
      this.cancel();
    } catch (error) {
      // Thrown from here, it could be caught by the generator that is being dropped, which would then carry on.
      if (!context.cleanupErrors) throw error;
      context.cleanupErrors.push(error);
    }
    return DROPPED;
  }

  /** `await` would otherwise give back the future at once, having done nothing. */
  protected then(): never {
    throw outsideTask();
  }
}

function outsideTask(): FuturelockError {
  return new FuturelockError(
    'ERR_FUTURELOCK_OUTSIDE_TASK',
    'A future was awaited, or polled outside a task. Use yield* in a generator that run() or spawn() started; from async code, await toPromise(future).',
  );
}
