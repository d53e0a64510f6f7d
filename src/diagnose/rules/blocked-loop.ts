/** When a thread that does not answer is a finding, and what that says. */
import { basename } from 'node:path';
import type { StackSample } from '../../core/running-stack.js';
import type { Diagnosed } from '../describe.js';
import { fingerprintOf } from '../finding.js';
import { isSameLine } from '../lines.js';

export interface BlockedThread extends StackSample {
  /** `native` does not even answer an interrupt. Nor does `child`, as in `execSync`, but it has told its line beforehand. */
  state: keyof typeof WORDING;
}

/** After this many thresholds, a blocked loop counts as hung, and loading modules as a blocked loop. */
export const HUNG_AFTER = 10;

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

/** Between two microtasks there is no stack, and a busy loop is found on several lines. */
export function blockedThreadOf(samples: readonly StackSample[]): BlockedThread {
  const votes = ({ stack }: StackSample): number =>
    samples.filter((each) => isSameLine(each.stack[0], stack[0])).length;
  const [commonest] = samples.toSorted((a, b) => votes(b) - votes(a));
  return commonest ? { ...commonest, state: 'code' } : { stack: [], isLoading: false, state: 'native' };
}

/** `thresholds` is how long it has been silent, and `looks` how often it has been sampled meanwhile. */
export function isTooEarly({ state, stack, isLoading }: BlockedThread, thresholds: number, looks: number): boolean {
  if (state !== 'code') return false;
  // It is in Node's code or between microtasks. A starved machine has time for few looks, and a later one may find a line.
  if (stack.length === 0) return thresholds < HUNG_AFTER || looks < HUNG_AFTER;
  return isLoading && thresholds < HUNG_AFTER;
}

export function describeBlockedLoop(thread: BlockedThread, silentMs: number): Diagnosed {
  const { stack } = thread;
  const [frame] = stack;
  const { where, state, fix } = WORDING[thread.state];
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
