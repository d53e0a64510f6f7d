import { checkCount, checkIterable, labelOf, nameFrom } from '../executor/arguments.js';
import { Frame } from '../executor/frame.js';
import {
  type Future,
  type FutureLike,
  type Named,
  type Output,
  PENDING,
  type Pending,
  take,
} from '../executor/future.js';
import { Borrow, PinOrStream } from '../executor/pin.js';
import { Queue } from '../executor/queue.js';
import type { Need } from '../executor/records.js';
import { discard, FrameSet } from './frame-set.js';
import { type Stream, toAsyncIterator } from './stream.js';

/**
 * The results of futures that run side by side in the task that reads them. `next()` throws the error of one that
 * failed, and the stream goes on. It is `done` whenever it is empty, and `push` revives it. Like a pin, it is dropped
 * when the task that made it ends.
 *
 * Its futures run only during `next()`. If the reader waits for something else while one of them holds a lock, that is
 * a futurelock: use a `TaskSet` there.
 */
export interface FutureStream<T> extends Stream<T> {
  /** How many results are still to come, not counting futures that a lazy source has yet to give. */
  readonly size: number;
  /** Adds a future, which is first polled by a `next()`. */
  push(future: FutureLike<T>): void;
  /** Cancels its futures, running their `finally` blocks now. */
  drop(): void;
}

export interface UnorderedOptions extends Named {
  /** How many futures may run at once. With a limit, `futures` is read only as there is room. */
  limit?: number;
}

/** `F` is inferred from the futures, since `T` cannot be through an iterable. `T` is for a stream that starts empty. */
type StreamOf<T, F> = FutureStream<unknown extends T ? Output<F> : T>;

/** A stream of results in the order in which the futures finish. */
export function unordered<T, F extends FutureLike<T> = FutureLike<T>>(
  futures: Iterable<F> = [],
  options?: UnorderedOptions,
): StreamOf<T, F> {
  return streamOf('unordered()', futures, nameFrom('unordered()', options, 'limit'), options?.limit ?? Infinity);
}

/** A stream of results in the order of the futures. */
export function ordered<T, F extends FutureLike<T> = FutureLike<T>>(
  futures: Iterable<F> = [],
  options?: Named,
): StreamOf<T, F> {
  return streamOf('ordered()', futures, nameFrom('ordered()', options), Infinity);
}

/** As `ordered`, with at most `limit` futures started and not yet read. `futures` is read only as there is room. */
export function buffered<T, F extends FutureLike<T> = FutureLike<T>>(
  futures: Iterable<F>,
  limit: number,
  options?: Named,
): StreamOf<T, F> {
  return streamOf('buffered()', futures, nameFrom('buffered()', options), limit);
}

function streamOf<T>(...args: ConstructorParameters<typeof StreamOfFutures<unknown>>): FutureStream<T> {
  return new StreamOfFutures(...args) as FutureStream<T>;
}

type Item<T> = IteratorResult<T, undefined>;

class StreamOfFutures<T> extends PinOrStream<Item<T>> implements FutureStream<T> {
  private readonly running = new FrameSet();
  /** For an ordered stream, the members that have not been read, finished or not. */
  private readonly unread: Queue<Frame> | undefined;
  /** Futures that wait for room: first the source's, then those that were pushed. */
  private source: Iterator<FutureLike<T>> | undefined;
  private readonly backlog = new Queue<Frame>();
  private count = 0;
  private isDropped = false;

  constructor(
    private readonly maker: 'unordered()' | 'ordered()' | 'buffered()',
    futures: Iterable<FutureLike<T>>,
    name: string | undefined,
    private readonly limit: number,
  ) {
    super('stream', name);
    checkIterable(`The first argument of ${maker}`, futures);
    this.unread = maker === 'unordered()' ? undefined : new Queue();
    if (limit === Infinity) {
      for (const future of futures) this.push(future);
    } else {
      checkCount(`The limit of ${labelOf('stream', name)}`, limit, 1);
      this.source = futures[Symbol.iterator]();
      this.addToOwner();
    }
  }

  get size(): number {
    return this.admitted + this.backlog.size;
  }

  next(): Future<Item<T>> {
    return new Borrow(this);
  }

  push(future: FutureLike<T>): void {
    if (this.isDropped) throw this.droppedError();
    this.backlog.push(this.memberFor(future));
    this.addToOwner();
    this.frame?.wake();
  }

  drop(): void {
    if (this.isDropped) return;
    this.isDropped = true;
    const { source } = this;
    this.source = undefined;
    this.unread?.drain().forEach(discard);
    for (const member of this.backlog.drain()) this.running.add(member);
    try {
      this.running.dropAll();
    } finally {
      this.removeFromOwner();
      this.frame?.wake();
      source?.return?.();
    }
  }

  [Symbol.asyncIterator](): AsyncIterator<T, undefined> {
    return toAsyncIterator(this);
  }

  children(): Iterable<Frame> {
    return this.running.members;
  }

  nameOf(member: Frame): string {
    return `${this.name ?? 'stream'}[${member.key}]`;
  }

  need(): Need {
    const { members } = this.running;
    return { on: 'frames', needs: 'any', frames: this.unread ? [this.unread.peek()!] : members, polls: members };
  }

  override childWoken(member: Frame, wasWoken: boolean): void {
    this.running.noteWake(member, wasWoken);
    super.childWoken(member, wasWoken);
  }

  pollFor(frame: Frame): Item<T> | Pending {
    if (this.isDropped) throw this.droppedError();
    this.admit();
    const finished = this.pollMembers();
    if (this.isDropped) throw this.droppedError();
    if (this.size === 0 && !this.source) this.removeFromOwner();
    if (finished) return { done: false, value: finished.deliver(frame) as T };
    return this.size > 0 ? PENDING : { done: true, value: undefined };
  }

  protected hasWokenChild(): boolean {
    return this.running.due > 0;
  }

  private get admitted(): number {
    return this.unread ? this.unread.size : this.running.members.size;
  }

  private memberFor(future: FutureLike<T>): Frame {
    return new Frame(take(future, this.maker), this, this.count++);
  }

  private admit(): void {
    while (this.admitted < this.limit) {
      const step = this.source?.next();
      if (step?.done) this.source = undefined;
      const member = step && !step.done ? this.memberFor(step.value) : this.backlog.shift();
      if (!member) return;
      this.running.add(member);
      this.unread?.push(member);
    }
  }

  /** Stops at the first member that can be read, and leaves the rest unpolled, as Rust's streams do. */
  private pollMembers(): Frame | undefined {
    const { running, unread } = this;
    for (let due = running.due; due > 0 && !unread?.peek()?.isOver; due--) {
      const finished = running.pollOne();
      if (finished && !unread) return finished;
    }
    return unread?.peek()?.isOver ? unread.shift() : undefined;
  }
}
