import { nameFrom } from './arguments.js';
import { context } from './context.js';
import { dropFrames, Frame } from './frame.js';
import { type Future, type FutureLike, type Named, PENDING, type Pending, take, type Waiting } from './future.js';
import { Borrow, PinOrStream } from './pin-or-stream.js';
import { BUILT_IN, type Need, type TaskRecord } from './records.js';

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
