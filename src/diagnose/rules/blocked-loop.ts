/** When a thread that does not answer is a finding, and what that says. */
import { basename } from 'node:path';
import type { StackSample } from '../../core/running-stack.js';
import type { Facts, MishapFact } from '../../snapshot/facts.js';
import type { Diagnosed } from '../describe.js';
import { fingerprintOf, type Party } from '../finding.js';
import { folded, isSameLine } from '../lines.js';
import { activityOf, pendingInThreads, threadName, threadParty } from '../threads.js';
import { workerEnding } from '../wording/causes.js';
import { inPackages } from '../wording/handles.js';

export interface BlockedThread extends StackSample {
  /** `native` does not even answer an interrupt. Nor does `child`, as in `execSync`, but it has told its line beforehand. */
  state: keyof typeof WORDING;
  /** For one that is asleep: the workers that have ended, how many have not, and what every living thread is doing. */
  ended?: MishapFact[];
  living?: number;
  threads?: Facts[];
}

/** After this many thresholds, a blocked loop counts as hung, and loading modules as a blocked loop. */
export const HUNG_AFTER = 10;
/** Node itself waits in native code for its other threads, such as those that compile, and they may be short of CPU. */
const MIN_NATIVE_MS = 2000;

const MAX_THREADS = 4;
const LOOKS_AT_WORKERS = 3;
const WORDING = {
  code: {
    where: '',
    state: 'is running without returning to the event loop',
    fix: 'End the loop, move the work to a worker thread, or await setImmediate between its steps. Awaiting a settled promise does not let the event loop turn.',
  },
  regexp: {
    where: ' in a regular expression',
    state: 'is matching a regular expression',
    fix: 'Look for quantifiers that are nested or that overlap, such as (a+)+, which backtrack on a text that almost matches. Rewrite the pattern, or limit the length of its input.',
  },
  'Atomics.wait': {
    where: ' in Atomics.wait',
    state: 'is asleep in Atomics.wait, until another thread wakes it',
    fix: 'Make the worker call Atomics.notify on every path, its failures too, and give the wait a time-out. A sleeping thread hears no message and no error from its workers.',
  },
  loader: {
    where: " waiting for the loader's thread",
    state: "is asleep until the loader's thread, which runs the hooks of register(), answers it",
    fix: 'See what the hook waits for. It must not be the main thread, which cannot answer while it is in register() or import.meta.resolve().',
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
  if (!commonest) return { stack: [], isLoading: false, state: 'native' };
  // A loop that matches many short texts is found in other places too.
  const isInOneCall = samples.every((each) => each.call === commonest.call && votes(each) === samples.length);
  return { ...commonest, state: (isInOneCall && commonest.call) || 'code' };
}

/** `looks` is how often it has been sampled during the silence. */
export function isTooEarly(thread: BlockedThread, silentMs: number, threshold: number, looks: number): boolean {
  const { state, stack, isLoading, living = 0, threads } = thread;
  const thresholds = silentMs / threshold;
  // A worker that is starting or at work may yet answer, or fail and so explain the wait.
  const resting = threads?.filter((each) => each.thread!.id > 0 && each.thread!.state !== 'running').length ?? living;
  if (resting < living && looks < LOOKS_AT_WORKERS) return true;
  if (state === 'native' || state === 'child') return state === 'native' && silentMs < MIN_NATIVE_MS;
  // It is in Node's code or between microtasks. A starved machine has time for few looks, and a later one may find a line.
  if (stack.length === 0) return thresholds < HUNG_AFTER || looks < HUNG_AFTER;
  return isLoading && thresholds < HUNG_AFTER;
}

export function describeBlockedLoop(thread: BlockedThread, silentMs: number): Diagnosed {
  const { stack, inside } = thread;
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
          ...(inside && { parkedAt: [inside] }),
        },
        ...otherThreads(thread).slice(0, MAX_THREADS),
      ],
      waiters: [],
      unknown: [
        thread.state === 'Atomics.wait'
          ? 'Which thread should wake it cannot be seen, and one may yet.'
          : 'The code may yet finish.',
      ],
      fix,
    },
  };
}

/** Those that could wake a sleeping main thread, the most telling first. */
function otherThreads({ state, ended = [], threads = [] }: BlockedThread): Party[] {
  const gone = ended.map((mishap) => {
    const whose = inPackages(mishap.stack);
    return threadParty(`a worker thread${whose && `${whose},`}`, workerEnding(mishap), folded(mishap.endedAt ?? []));
  });
  const living = threads
    .filter(({ thread }) => thread!.id > 0 && Boolean(thread!.isLoader) === (state === 'loader'))
    .map((facts) => {
      const thread = facts.thread!;
      const { pending } = pendingInThreads([facts]);
      const wait = thread.isIdle && pending.find(({ type, idle }) => type === 'await' && !idle);
      if (wait) return threadParty(threadName(thread), `is awaiting ${wait.label}`, wait.stack);
      return threadParty(threadName(thread), `is ${activityOf(thread)}`, folded(thread.stack ?? []));
    });
  return [...gone, ...living].sort((a, b) => Number(b.stack.length > 0) - Number(a.stack.length > 0));
}
