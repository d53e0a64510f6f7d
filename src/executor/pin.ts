import type { CallSite } from '../core/call-site.js';
import { FuturelockError } from '../core/errors.js';
import { labelOf, nameFrom } from './arguments.js';
import { callerSite, context, stamp } from './context.js';
import { dropFrames, Frame } from './frame.js';
import { type Future, type FutureLike, type Named, PENDING, type Pending, take, type Waiting } from './future.js';
import { Leaf } from './leaf.js';
import { BUILT_IN, type FrameRecord, type Need, type PinOrStreamRecord, type TaskRecord } from './records.js';

/**
 * Keeps futures alive between polls: a pin keeps one and a stream many. Only these can be left woken with nobody
 * polling them, so every futurelock on the executor starts at one of them.
 */
export abstract class PinOrStream<T = unknown> implements PinOrStreamRecord {
  readonly keepsChildren = true;
  owner: TaskRecord | undefined = context.task;
  readonly home: FrameRecord | undefined = context.frame;
  readonly site: CallSite | undefined = callerSite();
  frame: FrameRecord | undefined = undefined;
  lastPolledBy: TaskRecord | undefined = undefined;
  startedAt = Infinity;
  leftAt = 0;
  neglectedSince = 0;
  indexInSet = -1;

  constructor(
    readonly kind: string,
    readonly name: string | undefined,
  ) {}

  abstract children(): Iterable<FrameRecord>;
  abstract nameOf(child: FrameRecord): string | undefined;
  /** Polls for `frame`, which is waiting for the next result. */
  abstract pollFor(frame: FrameRecord): T | Pending;
  abstract need(): Need;
  abstract drop(): void;
  protected abstract hasWokenChild(): boolean;

  [Symbol.dispose](): void {
    this.drop();
  }

  childWoken(_child: FrameRecord, _wasWoken: boolean): void {
    if (this.frame) this.frame.wake();
    else this.noteNeglect();
  }

  attach(frame: FrameRecord): void {
    if (this.frame) {
      throw new FuturelockError(
        'ERR_FUTURELOCK_ALREADY_POLLED',
        `Two futures are waiting for ${labelOf(this.kind, this.name)} at once. Wait for it in one place, or spawn() the work: any number can join a task.`,
      );
    }
    this.frame = frame;
    this.lastPolledBy = context.task;
    if (this.startedAt === Infinity) this.startedAt = context.sequence;
    context.neglected.delete(this);
  }

  detach(): void {
    this.frame = undefined;
    this.leftAt = context.sequence;
    if (this.hasWokenChild()) this.noteNeglect();
  }

  /** Has the task that owns this drop it when that task ends. */
  protected addToOwner(): void {
    if (this.owner?.isOver) this.owner = context.task;
    if (this.owner) (this.owner.ensureExtras().pinsAndStreams ??= new Set()).add(this);
  }

  protected removeFromOwner(): void {
    this.owner?.extras?.pinsAndStreams?.delete(this);
    context.neglected.delete(this);
  }

  protected droppedError(): FuturelockError {
    return new FuturelockError(
      'ERR_FUTURELOCK_DROPPED',
      `Cannot use ${labelOf(this.kind, this.name)}: it was dropped, by drop() or by the end of its scope or task. Make a new one, or spawn() work that must outlive its task.`,
    );
  }

  private noteNeglect(): void {
    if (this.indexInSet >= 0) return;
    this.neglectedSince = stamp();
    context.neglected.add(this);
  }
}

/** Polls a pin or a stream until its next result. Dropping this only stops the polling. */
export class Borrow<T> extends Leaf<T> {
  private isAttached = false;
  private readonly pinOrStream: PinOrStream<T>;

  constructor(pinOrStream: PinOrStream<T>) {
    super();
    this.pinOrStream = pinOrStream;
  }

  need(): Need {
    return this.pinOrStream.need();
  }

  protected poll(frame: FrameRecord): T | Pending {
    if (!this.isAttached) this.pinOrStream.attach(frame);
    this.isAttached = true;
    let result: T | Pending | undefined;
    try {
      return (result = this.pinOrStream.pollFor(frame));
    } finally {
      if (result !== PENDING) this.cancel();
    }
  }

  protected cancel(): void {
    if (this.isAttached) this.pinOrStream.detach();
    this.isAttached = false;
  }
}

/**
 * A future that can be polled again and again. `yield*` and `select` only borrow it.
 *
 * Cancel safety: cancelling a wait for it loses nothing, but it then keeps its locks and its place in every queue
 * while nobody polls it. Finish it or drop it before waiting for anything that it could block.
 */
export interface Pin<T> extends Future<T>, Disposable {
  readonly name: string | undefined;
  /** `woken` means that it is ready to go on, and has not been polled since. */
  readonly state: 'unstarted' | 'waiting' | 'woken' | 'finished' | 'dropped';
  /** Cancels it, running its `finally` blocks now. Does nothing once it has finished. */
  drop(): void;
}

/** Makes a future reusable. The pin belongs to the current task, and is dropped if that ends first. */
export function pin<T>(future: FutureLike<T>, options?: Named): Pin<T> {
  return new PinnedFuture(future, nameFrom('pin()', options));
}

export class PinnedFuture<T> extends PinOrStream<T> implements Pin<T> {
  private readonly child: Frame<T>;

  constructor(future: FutureLike<T>, name: string | undefined) {
    super('pin', name);
    this.child = new Frame(take(future, 'pin()'), this, undefined);
    this.addToOwner();
  }

  get [BUILT_IN](): true {
    return true;
  }

  get state(): Pin<T>['state'] {
    const { state, woken } = this.child;
    if (state === 'returned' || state === 'threw') return 'finished';
    if (state === 'unstarted' || state === 'dropped') return state;
    return woken ? 'woken' : 'waiting';
  }

  [Symbol.iterator](): Iterator<Waiting, T, unknown> {
    return new Borrow(this);
  }

  drop(): void {
    if (this.child.isOver) return;
    try {
      dropFrames([this.child]);
    } finally {
      this.removeFromOwner();
      this.frame?.wake();
    }
  }

  moveTo(owner: TaskRecord | undefined): void {
    this.owner?.extras?.pinsAndStreams?.delete(this);
    this.owner = owner;
    if (!this.child.isOver) this.addToOwner();
  }

  children(): Frame[] {
    return this.child.isOver ? [] : [this.child];
  }

  nameOf(): string | undefined {
    return this.name;
  }

  need(): Need {
    const frames = [this.child];
    return { on: 'frames', needs: 'any', frames, polls: frames };
  }

  pollFor(frame: Frame): T | Pending {
    if (!this.owner) this.moveTo(context.task);
    if (!this.child.poll()) return PENDING;
    this.removeFromOwner();
    if (this.child.state === 'dropped') throw this.droppedError();
    return this.child.deliver(frame);
  }

  protected hasWokenChild(): boolean {
    return this.state === 'woken';
  }
}
