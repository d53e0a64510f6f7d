import { basename } from 'node:path';
import { type Diagnosed, fingerprintOf } from '../../diagnose/index.js';
import type { Stack } from '../../core/call-site.js';
import { mapStack } from '../../core/source-maps.js';
import type { Sighting } from './inspector.js';

/** After this many thresholds, a blocked loop counts as hung, and slow housekeeping, such as loading modules, as a blocked loop. */
const HUNG_AFTER = 10;
/** A shorter silence is the scheduler's or the garbage collector's. */
const MIN_SILENCE_MS = 50;

const WORDING = {
  code: {
    where: '',
    state: 'is running without returning to the event loop',
    fix: 'End the loop, move the work to a worker thread, or await setImmediate between its steps. Awaiting a settled promise does not let the event loop turn.',
  },
  child: {
    where: ' in a native call',
    state: 'is waiting for a child process to end and close its output',
    fix: 'Use the asynchronous form, or pass a `timeout`. The child may be waiting for input, or for this very process to answer it.',
  },
  native: {
    where: ' in a native call',
    state: 'is in a native call, which shows no stack',
    fix: 'Replace the synchronous call, such as execSync or readFileSync, with its asynchronous form.',
  },
};

export interface BlockageListener {
  look(): Promise<Sighting | undefined>;
  starvedMs(): number;
  onChange(blocked: Diagnosed | undefined): void;
  onHung(): void;
}

/** Follows the main thread's silences. */
export class Blockage {
  readonly #listener: BlockageListener;
  #silence: { ms: number; lookAt: number; looks: number; reported: boolean; starvedBefore: number } | undefined;
  #looking = false;

  constructor(listener: BlockageListener) {
    this.#listener = listener;
  }

  get silentMs(): number {
    return this.#silence?.ms ?? 0;
  }

  /** The main thread has answered. */
  end(): void {
    if (this.#silence?.reported) this.#listener.onChange(undefined);
    this.#silence = undefined;
  }

  /** The main thread has been silent for `ms` more. */
  async extend(ms: number, threshold: number): Promise<void> {
    const limit = Math.max(threshold, MIN_SILENCE_MS);
    const silence = (this.#silence ??= {
      ms: 0,
      lookAt: limit,
      looks: 0,
      reported: false,
      starvedBefore: this.#listener.starvedMs(),
    });
    silence.ms += ms;
    if (silence.ms < silence.lookAt || this.#looking) return;
    // Waiting for a CPU is not the program's doing.
    const starved = this.#listener.starvedMs() - silence.starvedBefore;
    if (silence.ms - starved < limit) return;
    this.#looking = true;
    const sighting = await this.#listener.look();
    this.#looking = false;
    if (!sighting || silence !== this.#silence) return;
    if (sighting === 'paused') return this.end();

    const hung = silence.ms >= limit * HUNG_AFTER;
    // A starved machine has time for few looks, and most samples of a microtask loop have no stack.
    const mayLookAgain = ++silence.looks < HUNG_AFTER;
    const isEarly = sighting !== 'native' && sighting.housekeeping && (!hung || (mayLookAgain && !sighting.stack[0]));
    if (isEarly && !silence.reported) {
      silence.lookAt = silence.ms + limit;
      return;
    }
    if (!silence.reported) this.#listener.onChange(describeBlockage(sighting, silence.ms));
    silence.reported = true;
    silence.lookAt = hung ? Infinity : limit * HUNG_AFTER;
    if (hung) this.#listener.onHung();
  }
}

export function describeBlockage(sighting: Exclude<Sighting, 'paused'>, silentMs: number): Diagnosed {
  const stack: Stack = sighting === 'native' ? [] : mapStack(sighting.stack);
  const [frame] = stack;
  const { where, state, fix } =
    WORDING[sighting === 'native' ? 'native' : sighting.isWaitingForChild ? 'child' : 'code'];
  return {
    key: 'blocked-loop',
    finding: {
      kind: 'blocked-loop',
      confidence: 'suspected',
      // By function, since each look at a busy loop may find it on another line.
      fingerprint: fingerprintOf('blocked-loop', [], frame && `${basename(frame.file)} ${frame.function ?? ''}`),
      summary: `The event loop is blocked${where}, so no timer, request or callback can run.`,
      holders: [
        {
          name: 'main thread',
          stack,
          count: 1,
          durationMs: Math.round(silentMs),
          state,
        },
      ],
      waiters: [],
      unknown: ['The code may yet finish.'],
      fix,
    },
  };
}
