import { dropFrames, type Frame } from '../executor/frame.js';
import { Queue } from '../executor/queue.js';
import { type FrameRecord, GUARD } from '../executor/records.js';

/** The unfinished children of a join or a stream. A poll costs only as much as those that were woken. */
export class FrameSet {
  readonly members = new Set<Frame>();
  private readonly woken = new Queue<Frame>();

  /** How many are new or woken. */
  get due(): number {
    return this.woken.size;
  }

  add(frame: Frame): void {
    this.members.add(frame);
    this.woken.push(frame);
  }

  noteWake(frame: Frame, wasWoken: boolean): void {
    if (!wasWoken) this.woken.push(frame);
  }

  /** Polls the member that has been due longest, and gives it if that finished it. */
  pollOne(): Frame | undefined {
    const frame = this.woken.shift();
    return frame?.poll() && this.members.delete(frame) ? frame : undefined;
  }

  dropAll(errors?: unknown[]): void {
    const frames = [...this.members];
    this.members.clear();
    try {
      dropFrames(frames, errors);
    } finally {
      this.woken.drain();
    }
  }
}

/**
 * Throws away a result that nobody will receive. A guard in it is released, as in `timeout(ms, join([a.lock(), b.lock()]))`,
 * where the caller has no other way to reach it.
 */
export function discard(frame: FrameRecord): void {
  if (frame.state !== 'returned') return;
  const { outcome } = frame;
  for (const value of Array.isArray(outcome) ? outcome : [outcome]) {
    if (typeof value === 'object' && value !== null && GUARD in value)
      (value as unknown as Disposable)[Symbol.dispose]();
  }
}
