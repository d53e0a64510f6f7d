import { invalidArgument, labelOf, nameFrom } from '../executor/arguments.js';
import { currentRuntime } from '../executor/context.js';
import type { Future, Named } from '../executor/future.js';
import { sleep } from './sleep.js';

const MISSED = ['burst', 'delay', 'skip'] as const;

export interface IntervalOptions extends Named {
  /**
   * What follows a tick that came a whole period late. `burst`, the default, gives the missed ticks at once; `delay`
   * starts counting again from now; `skip` leaves them out and keeps to the original times.
   */
  missed?: (typeof MISSED)[number];
}

export interface Interval {
  /**
   * Waits for the next tick. The first is immediate.
   *
   * Cancel safety: loses nothing. The tick stays due at the same time.
   */
  tick(): Future<void>;
  /** Makes the next tick due one period from now. */
  reset(): void;
}

/** Ticks every `ms` milliseconds, without drifting by the time spent between ticks. It has a timer only while waited for. */
export function interval(ms: number, options?: IntervalOptions): Interval {
  const label = labelOf('interval', nameFrom('interval()', options, 'missed'));
  const missed = options?.missed ?? 'burst';
  if (!(Number.isFinite(ms) && ms > 0)) {
    throw invalidArgument(`The period of ${label}`, 'a finite number of milliseconds above 0', ms);
  }
  if (!MISSED.includes(missed)) throw invalidArgument(`The missed option of ${label}`, MISSED.join(' or '), missed);
  let due: number | undefined;

  return {
    *tick() {
      const runtime = currentRuntime();
      due ??= runtime.now();
      // A reset, or another waiter, may move the tick meanwhile.
      for (let sleptFor; sleptFor !== due && due > runtime.now();) {
        sleptFor = due;
        yield* sleep(Math.max(0, Math.ceil(due - runtime.now())));
      }
      const late = runtime.now() - due;
      if (late < ms || missed === 'burst') due += ms;
      else due += missed === 'delay' ? late + ms : (Math.floor(late / ms) + 1) * ms;
    },
    reset() {
      due = currentRuntime().now() + ms;
    },
  };
}
