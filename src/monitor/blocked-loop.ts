/** Follows a thread that has stopped answering, from another thread or another process. */
import type { StackSample } from '../core/running-stack.js';
import { mapStack } from '../core/source-maps.js';
import type { Diagnosed } from '../diagnose/index.js';
import {
  type BlockedThread,
  blockedThreadOf,
  describeBlockedLoop,
  HUNG_AFTER,
  isTooEarly,
} from '../diagnose/rules/blocked-loop.js';

/** A shorter silence is the scheduler's or the garbage collector's. */
const MIN_SILENCE_MS = 50;
const MIN_SAMPLES = 5;
/** A loop of microtasks is mostly between two of them, where there is no stack. */
const MAX_SAMPLES = 100;

/** Where a thread is. `take` interrupts it, and gives nothing if it does not answer in time. */
export async function sampleBlockedThread(take: () => Promise<StackSample | undefined>): Promise<BlockedThread> {
  const samples: StackSample[] = [];
  while (samples.length < (samples.some(({ stack }) => stack.length > 0) ? MIN_SAMPLES : MAX_SAMPLES)) {
    const sample = await take();
    if (!sample) break;
    samples.push(sample);
  }
  const thread = blockedThreadOf(samples);
  return { ...thread, stack: mapStack(thread.stack), inside: thread.inside && mapStack([thread.inside])[0] };
}

export interface SilenceListener {
  /** `paused` in a debugger. Nothing, if it has answered meanwhile. */
  look(): Promise<BlockedThread | 'paused' | undefined>;
  /** For how long, in all, it has been ready to run but had no CPU. */
  starvedMs(): number;
  onChange(blocked: Diagnosed | undefined): void;
  onHung(): void;
}

/** Follows the main thread's silences. */
export class Silence {
  readonly #listener: SilenceListener;
  #current: { ms: number; lookAt: number; looks: number; reported: boolean; starvedBefore: number } | undefined;
  #looking = false;

  constructor(listener: SilenceListener) {
    this.#listener = listener;
  }

  get silentMs(): number {
    return this.#current?.ms ?? 0;
  }

  /** The main thread has answered. */
  end(): void {
    if (this.#current?.reported) this.#listener.onChange(undefined);
    this.#current = undefined;
  }

  /** The main thread has been silent for `ms` more. */
  async extend(ms: number, threshold: number): Promise<void> {
    const limit = Math.max(threshold, MIN_SILENCE_MS);
    const silence = (this.#current ??= {
      ms: 0,
      lookAt: limit,
      looks: 0,
      reported: false,
      starvedBefore: this.#listener.starvedMs(),
    });
    silence.ms += ms;
    if (silence.ms < silence.lookAt || this.#looking) return;
    // Waiting for a CPU is not the program's doing.
    const ownMs = silence.ms - (this.#listener.starvedMs() - silence.starvedBefore);
    if (ownMs < silence.lookAt) return;
    this.#looking = true;
    const thread = await this.#listener.look();
    this.#looking = false;
    if (!thread || silence !== this.#current) return;
    if (thread === 'paused') return this.end();

    const hung = ownMs >= limit * HUNG_AFTER;
    if (isTooEarly(thread, ownMs, limit, ++silence.looks) && !silence.reported) {
      silence.lookAt = ownMs + limit;
      return;
    }
    if (!silence.reported) this.#listener.onChange(describeBlockedLoop(thread, silence.ms));
    silence.reported = true;
    silence.lookAt = hung ? Infinity : limit * HUNG_AFTER;
    if (hung) this.#listener.onHung();
  }
}
