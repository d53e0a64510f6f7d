import type { ResourceOptions } from '../../native/adapter.js';
import { tracker } from '../../native/tracker.js';
import type { LibraryAdapter } from '../adapter.js';
import { basePrototype, type Call, hasMethods, intercept, isFirstPatch } from '../intercept.js';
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
      const claim = ask(call, tracker.resourceOf(call.self, QUEUE), {
        form: 'job',
        waitCanEnd: hasSignal && signalEndsWait,
        holdCanEnd: hasSignal || Number.isFinite(options?.timeout ?? call.self.timeout),
      });
      return submitJob(call, claim);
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
  const resource = tracker.resourceOf(call.self, QUEUE);
  let waitCanEnd = false;
  for (const claim of resource.waiting) if ((waitCanEnd = claim.waitCanEnd)) break;
  return observe(call, resource, { waitCanEnd });
}
