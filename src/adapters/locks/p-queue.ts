import type { ResourceOptions } from '../../record/tracked.js';
import { tracker } from '../../record/tracker.js';
import type { LibraryAdapter } from '../adapter.js';
import { basePrototype, type Call, hasMethods, intercept, isFirstPatch } from '../intercept.js';
import { noteConcurrency } from './concurrency.js';
import { ask, discardJobs, observe, submitJob } from './requests.js';

interface Queue {
  concurrency: number;
  size: number;
  isPaused: boolean;
  timeout: number | undefined;
}

// A rate window needs no mention: it only ever delays a job for which there is a free slot.
const QUEUE: ResourceOptions<Queue> = {
  kind: 'queue',
  library: 'p-queue',
  capacity: (queue) => queue.concurrency,
  wayOut: (queue) => (queue.isPaused ? 'The queue is paused, and may be started.' : undefined),
};

const givenSignals = new WeakSet<Queue>();

export const pQueue: LibraryAdapter = {
  name: 'p-queue',
  versions: { from: '6.6.0', below: '10.0.0' },
  files: {
    'dist/index.js': { bindings: { default: 'PQueue' }, patch: (exports) => patch(exports.default.prototype) },
  },
  track(instance) {
    const prototype = hasMethods(instance, 'add', 'addAll', 'onIdle', 'sizeBy') && basePrototype(instance, 'sizeBy');
    if (!prototype) return undefined;
    patch(prototype);
    return instance;
  },
};

function patch(prototype: object): void {
  if (!isFirstPatch(prototype)) return;
  // Before version 9, a signal is looked at only when the job's turn comes.
  const signalEndsWait = hasMethods(prototype, 'onPendingZero');
  intercept<Queue>(prototype, {
    add(call) {
      const [job, options] = call.args;
      if (typeof job !== 'function') return call.proceed();
      const hasSignal = Boolean(options?.signal);
      if (hasSignal && signalEndsWait) givenSignals.add(call.self);
      const claim = ask(call, tracker.resourceOf(call.self, QUEUE), {
        form: 'job',
        waitCanEnd: hasSignal && signalEndsWait,
        holdCanEnd: hasSignal || Number.isFinite(options?.timeout ?? call.self.timeout),
      });
      return submitJob(call, noteConcurrency(claim, call.self.concurrency));
    },
    onIdle: untilIdle,
    onPendingZero: untilIdle,
    onEmpty: (call) => untilShorterThan(call, 1),
    onSizeLessThan: (call) => untilShorterThan(call, call.args[0]),
    clear(call) {
      discardJobs(tracker.existingResource(call.self));
      return call.quietly();
    },
  });
}

function untilIdle(call: Call<Queue>): unknown {
  return observe(call, tracker.resourceOf(call.self, QUEUE), { permits: 'idle' });
}

/** The queue shortens when a slot comes free, or when a queued job is aborted. */
function untilShorterThan(call: Call<Queue>, limit: number): unknown {
  if (call.self.size < limit) return call.proceed();
  return observe(call, tracker.resourceOf(call.self, QUEUE), { waitCanEnd: givenSignals.has(call.self) });
}
