import type { AnyFunction } from '../../core/patch.js';
import { isAtLeast } from '../../core/version.js';
import {
  type After,
  asJob,
  type AskOptions,
  type Call,
  followed,
  intercept,
  intercepted,
  resourceOf,
  type ResourceOptions,
  type TrackedClaim,
  trackResource,
} from '../../record/index.js';
import type { LibraryAdapter } from '../adapter.js';
import { hasMethods, isFirstPatch, trackClass } from '../intercept.js';
import { ConcurrencyHistory, discardJobs, observe } from './queues.js';

interface Queue {
  concurrency: number;
  size: number;
  isPaused: boolean;
  timeout: number | undefined;
}

interface JobOptions {
  signal?: AbortSignal;
  timeout?: number;
}

const library = 'p-queue';
// A rate window needs no mention: it only ever delays a job for which there is a free slot.
const QUEUE: ResourceOptions<Queue> = {
  kind: 'queue',
  library,
  capacity: (queue) => queue.concurrency,
  wayOut: (queue) => (queue.isPaused ? 'The queue is paused, and may be started.' : undefined),
};

const histories = new WeakMap<Queue, ConcurrencyHistory>();
const givenSignals = new WeakSet<Queue>();

export const pQueue: LibraryAdapter = {
  name: library,
  versions: { from: '6.6.0', below: '11.0.0' },
  lacks: (version) => (isAtLeast(version, '10.0.0') ? [] : ['onPendingZero', 'onSizeLessThan']),
  files: {
    'dist/index.js': { bindings: { default: 'PQueue' }, patch: (exports) => patch(exports.default.prototype) },
  },
  track: trackClass(patch, 'sizeBy', 'add', 'addAll', 'onIdle'),
};

function patch(prototype: object): void {
  if (!isFirstPatch(prototype)) return;
  const isVersion6 = hasMethods(prototype, '_tryToStartAnother');
  // Before version 9, a signal is looked at only when the job's turn comes.
  const signalEndsWait = hasMethods(prototype, 'onPendingZero');
  intercept<Queue>(prototype, {
    add(call) {
      const queue = call.self;
      const [job, options] = call.args as [AnyFunction, JobOptions | undefined];
      if (typeof job !== 'function') return undefined;
      const hasSignal = Boolean(options?.signal);
      if (hasSignal && signalEndsWait) givenSignals.add(queue);
      const { timeout } = options && Object.hasOwn(options, 'timeout') ? options : queue;
      const claim = call.askAsLibrary(trackResource(queue, QUEUE), {
        form: 'job',
        waitCanEnd: hasSignal && signalEndsWait,
        holdCanEnd: hasSignal || Number.isFinite(timeout),
      });
      let history = histories.get(queue);
      if (!history) histories.set(queue, (history = new ConcurrencyHistory()));
      claim.doubt = history.doubtAt(queue.concurrency);
      call.args[0] = isVersion6 ? asVersion6Job(claim, job, queue, options) : asJob(claim, job);
      return followed;
    },
    onIdle: (call) => until(call, { permits: 'idle' }),
    onPendingZero: (call) => until(call, { permits: 'idle' }),
    onEmpty: (call) => untilShorterThan(call, 1),
    onSizeLessThan: (call) => untilShorterThan(call, call.args[0]),
    clear(call) {
      discardJobs(resourceOf(call.self), call.self.size);
      call.asLibrary();
    },
  });
}

/** Version 6 has no signals, and reads the timeout when the job starts. */
function asVersion6Job(claim: TrackedClaim, job: AnyFunction, queue: Queue, options?: JobOptions): AnyFunction {
  return intercepted(job, (call) => {
    claim.holdCanEnd = Number.isFinite(options?.timeout ?? queue.timeout);
    call.asHolder(claim);
  });
}

function until(call: Call<Queue>, options: AskOptions): After {
  observe(call, trackResource(call.self, QUEUE), options);
  return followed;
}

/** The queue shortens when a slot comes free, or when a queued job is aborted. */
function untilShorterThan(call: Call<Queue>, limit: number): After {
  return call.self.size < limit ? undefined : until(call, { waitCanEnd: givenSignals.has(call.self) });
}
