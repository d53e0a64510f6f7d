import { checkDuration } from '../executor/arguments.js';
import { currentRuntime } from '../executor/context.js';
import { type Future, PENDING, type Pending } from '../executor/future.js';
import { Leaf } from '../executor/leaf.js';
import type { FrameRecord, Need } from '../executor/records.js';
import type { Alarm, Runtime } from '../executor/runtime.js';

/** Node fires a longer timer at once. */
const LONGEST_TIMER_MS = 2 ** 31 - 1;

/**
 * Waits for `ms` milliseconds, counted from its first poll.
 *
 * Cancel safety: loses the time already waited. Pin it to keep one deadline across a loop.
 */
export function sleep(ms: number): Future<void> {
  return new Sleep(checkDuration('The duration of sleep()', ms));
}

/**
 * Lets the other woken tasks run first.
 *
 * Cancel safety: loses nothing.
 */
export function yieldNow(): Future<void> {
  return new YieldNow();
}

export class Sleep extends Leaf<void> implements Alarm {
  private runtime: Runtime | undefined = undefined;
  private timer: unknown = undefined;
  private remaining: number;

  constructor(ms: number) {
    super();
    this.remaining = ms;
  }

  need(): Need {
    return { on: 'timer' };
  }

  ring(): void {
    this.timer = undefined;
    if (this.remaining > 0) this.start(this.runtime!);
    else this.frame!.wake();
  }

  protected poll(): void | Pending {
    if (this.runtime === undefined) this.start((this.runtime = currentRuntime()));
    return this.timer === undefined ? undefined : PENDING;
  }

  protected cancel(): void {
    if (this.timer !== undefined) this.runtime!.stopTimer(this.timer);
    this.timer = undefined;
  }

  private start(runtime: Runtime): void {
    const ms = Math.min(this.remaining, LONGEST_TIMER_MS);
    this.remaining -= ms;
    this.timer = runtime.startTimer(ms, this);
  }
}

class YieldNow extends Leaf<void> {
  private hasYielded = false;

  need(): Need {
    return { on: 'timer' };
  }

  protected poll(frame: FrameRecord): void | Pending {
    if (this.hasYielded) return;
    this.hasYielded = true;
    frame.wake();
    return PENDING;
  }

  protected cancel(): void {}
}
