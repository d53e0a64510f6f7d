/** piscina, and tinypool, which began as a copy of it. Each `run` makes a `TaskInfo`, which a worker takes and then ends. */
import { observeMethod } from '../../core/patch.js';
import { slot } from '../../core/slot.js';
import {
  type Call,
  mayGetMessages,
  noteJob,
  resourceOf,
  type ResourceOptions,
  type TrackedClaim,
  trackResource,
} from '../../record/index.js';
import type { Exports, LibraryAdapter } from '../adapter.js';
import { interceptOnce, isFirstPatch, observedClass, takeFrom } from '../intercept.js';

interface Pool {
  options: { maxThreads: number; concurrentTasksPerWorker: number };
}

interface WorkerInfo {
  /** tinypool's may be a child process, and then has its pid as a `threadId`. */
  worker: { threadId: number; runtime?: string };
}

interface Task {
  library: string;
  claim: TrackedClaim;
  promise?: WeakRef<object>;
  threadId?: number;
  endJob?: () => void;
}

const beingMade = slot<Task>();
const tasks = new WeakMap<object, Task>();

export const piscina: LibraryAdapter = {
  name: 'piscina',
  versions: { from: '4.6.0', below: '6.0.0' },
  isOftenIncidental: true,
  files: {
    'dist/index.js': { patch: ({ Piscina }) => patchPool(Piscina.prototype, 'piscina') },
    'dist/task_queue/index.js': { patch: patchTasks },
    'dist/worker_pool/index.js': { patch: patchWorkers },
  },
};

export const tinypool: LibraryAdapter = {
  name: 'tinypool',
  versions: { from: '1.0.0', below: '3.0.0' },
  isOftenIncidental: true,
  files: {
    'dist/index.js': {
      bindings: { Tinypool: 'Tinypool', TaskInfo: 'TaskInfo', WorkerInfo: 'WorkerInfo' },
      patch(exports) {
        patchTasks(exports);
        patchWorkers(exports);
        patchPool(exports.Tinypool.prototype, 'tinypool');
      },
    },
  },
};

function patchPool(prototype: object, library: string): void {
  const POOL: ResourceOptions<Pool> = {
    kind: 'thread pool',
    library,
    capacity: ({ options }) => options.maxThreads * options.concurrentTasksPerWorker,
    // Its tasks run long by design, so it is a finding only when a request or a job has stalled on it.
    wayOut: () => 'A worker may yet finish its task.',
  };
  const run = (call: Call<Pool>): ((promise: object) => unknown) => {
    if (!resourceOf(call.self)) mayGetMessages(call.self, (pool) => resourceOf(pool)!.holders.size > 0);
    const task: Task = { library, claim: call.askAsLibrary(trackResource(call.self, POOL), { form: 'library' }) };
    call.fill(beingMade, task);
    return (promise) => {
      task.promise = new WeakRef(promise);
      noteIfRunning(task);
      return task.claim.promised(promise);
    };
  };
  interceptOnce(prototype, { run });
}

function patchTasks(exports: Exports): void {
  const { TaskInfo } = exports;
  if (!isFirstPatch(TaskInfo)) return;
  exports.TaskInfo = observedClass(TaskInfo, (info) => {
    const task = takeFrom(beingMade);
    if (task) tasks.set(info, task);
  });
  observeMethod(TaskInfo.prototype, 'done', {
    before(info) {
      tasks.get(info)?.claim.ended();
      tasks.get(info)?.endJob?.();
    },
  });
}

function patchWorkers({ WorkerInfo: { prototype } }: Exports): void {
  if (!isFirstPatch(prototype)) return;
  observeMethod(prototype, 'postTask', {
    after({ worker }: WorkerInfo, [info]) {
      const task = tasks.get(info);
      if (!task) return;
      task.claim.granted();
      if (worker.runtime !== 'child_process') task.threadId = worker.threadId;
      noteIfRunning(task);
    },
  });
}

/** A free worker takes a task before `run` has returned its promise. */
function noteIfRunning(task: Task): void {
  const { library, claim, promise, threadId } = task;
  if (promise && claim.state === 'held') task.endJob = noteJob({ library, threadId, site: claim.site, promise });
}
