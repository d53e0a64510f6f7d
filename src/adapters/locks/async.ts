/** The queues of the `async` package. Its other functions have no slots that a task could keep. */
import { types } from 'node:util';
import { callerAt, captureSite } from '../../core/call-site.js';
import { type AnyFunction, observed, observeMethod, patchMethod } from '../../core/patch.js';
import {
  type After,
  type Call,
  intercept,
  type ResourceOptions,
  type TrackedClaim,
  trackResource,
  watchPromises,
} from '../../record/index.js';
import type { FileAdapter, LibraryAdapter } from '../adapter.js';
import { ending, watchTask } from './backlog.js';
import { ConcurrencyHistory } from './queues.js';

interface Queue {
  concurrency: number;
  paused: boolean;
}

const library = 'async';
const SITE_DEPTH = 4;
const FACTORIES = ['queue', 'priorityQueue', 'cargo', 'cargoQueue'];
const ADDERS = ['push', 'unshift', 'pushAsync', 'unshiftAsync'];
const QUEUE: ResourceOptions<Queue> = {
  kind: 'queue',
  library,
  capacity: (queue) => queue.concurrency,
  wayOut: (queue) => (queue.paused ? 'The queue is paused, and may be resumed.' : undefined),
};

const WHOLE: FileAdapter = {
  patch(exports) {
    for (const target of [exports, exports.default]) {
      for (const name of FACTORIES.filter((each) => each in target))
        patchMethod(target, name, (factory) => watchFactory(factory, name));
    }
  },
};

export const asyncQueues: LibraryAdapter = {
  name: library,
  // Countless packages depend on an older one, which is no reason for a warning.
  versions: { from: '0.0.0', below: '4.0.0' },
  isOftenIncidental: true,
  files: (version): Record<string, FileAdapter> => (parseInt(version) < 2 ? {} : { 'dist/async.js': WHOLE }),
};

/** The worker is told only a task's value, and a priority queue keeps no order that could be followed. */
class Tasks {
  readonly #byValue = new Map<unknown, Set<TrackedClaim>>();

  add(value: unknown, claim: TrackedClaim): void {
    this.#byValue.set(value, (this.#byValue.get(value) ?? new Set()).add(claim));
  }

  take(value: unknown): TrackedClaim | undefined {
    const claims = this.#byValue.get(value);
    const [claim] = claims ?? [];
    if (claims?.delete(claim!) && claims.size === 0) this.#byValue.delete(value);
    return claim;
  }

  readonly forget = (): void => {
    for (const claims of this.#byValue.values()) for (const claim of claims) claim.ended();
    this.#byValue.clear();
  };
}

function watchFactory(factory: AnyFunction, name: string): AnyFunction {
  return observed(factory, {
    before(_, args, entry) {
      const site = captureSite(SITE_DEPTH, entry);
      // A library's own worker may keep its callback for as long as it likes.
      if (typeof args[0] !== 'function' || callerAt(site)?.whose !== 'user') return undefined;
      const [tasks, isJob] = [new Tasks(), types.isAsyncFunction(args[0])];
      watchPromises();
      const start = (call: Call<unknown>, given: AnyFunction[]): After => {
        const values = name.startsWith('cargo') ? (given[0] as unknown as unknown[]) : [given[0]];
        // A batch takes one slot.
        const [claim, ...others] = values.flatMap((value) => tasks.take(value) ?? []);
        for (const other of others) other.ended();
        if (!claim) return undefined;
        if (!isJob) return void call.asHolder(claim, (given[1] = ending(claim, given[1]!)));
        const end = (): void => claim.ended();
        call.asHolder(claim);
        return (job: Promise<unknown>) => void job.then(end, end);
      };
      args[0] = watchTask(args[0], start, tasks.forget);
      return { tasks, isJob, site };
    },
    exit: ({ tasks, isJob, site }, queue: Queue | undefined) => queue && patch(queue, tasks, isJob, { ...QUEUE, site }),
  });
}

function patch(queue: Queue, tasks: Tasks, isJob: boolean, options: ResourceOptions<Queue>): void {
  const history = new ConcurrencyHistory();
  const add = (call: Call<unknown>): After => {
    const [given] = call.args;
    const claims = (Array.isArray(given) ? given : [given]).map((value) => {
      const claim = call.askAsLibrary(trackResource(queue, options), { form: isJob ? 'job' : 'callback' });
      claim.doubt = history.doubtAt(queue.concurrency);
      tasks.add(value, claim);
      return claim;
    });
    // Since version 3, a task with no callback has a promise.
    return (result) => {
      for (const [index, promise] of [result].flat().entries())
        if (types.isPromise(promise)) claims[index]?.promised(promise);
    };
  };
  intercept(queue, {
    ...Object.fromEntries(ADDERS.filter((name) => name in queue).map((name) => [name, add])),
    kill: tasks.forget,
  });
  if (!('remove' in queue)) return;
  observeMethod(queue, 'remove', {
    before(_, args) {
      args[0] = observed(args[0], { after: (__, [{ data }], isRemoved) => isRemoved && tasks.take(data)?.ended() });
    },
  });
}
