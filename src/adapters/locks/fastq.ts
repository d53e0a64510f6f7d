import { callerAt, captureSite } from '../../core/call-site.js';
import { contained } from '../../core/faults.js';
import { type Link, List } from '../../core/list.js';
import { type AnyFunction, observed, patchMethod } from '../../core/patch.js';
import {
  type Activity,
  type After,
  type Call,
  follow,
  followed,
  intercept,
  resourceOf,
  type ResourceOptions,
  type TrackedClaim,
  trackResource,
  watchWhileQuiet,
} from '../../record/index.js';
import type { LibraryAdapter } from '../adapter.js';
import { disguised, hasMethods, isFirstPatch } from '../intercept.js';
import { ending, isTooDeep, watchTask } from './backlog.js';
import { ConcurrencyHistory } from './queues.js';

type Form = 'job' | 'callback';

interface Queue {
  concurrency: number;
  paused: boolean;
  running(): number;
}

interface Task extends Link<Task> {
  value: unknown;
  claim: TrackedClaim;
}

const library = 'fastq';
const QUEUE: ResourceOptions<Queue> = {
  kind: 'queue',
  library,
  capacity: (queue) => queue.concurrency,
  wayOut: (queue) => (queue.paused ? 'The queue is paused, and may be resumed.' : undefined),
};

export const fastq: LibraryAdapter = {
  name: library,
  versions: { from: '1.13.0', below: '2.0.0' },
  isOftenIncidental: true,
  missedIfLate: 'its queues may not be watched',
  files: { 'queue.js': { patch: standIn } },
  track(instance) {
    if (typeof instance === 'function' && hasMethods(instance, 'promise')) return standIn(instance as AnyFunction);
    if (!hasMethods(instance, 'push', 'unshift', 'running', 'killAndDrain', 'getQueue')) return undefined;
    patch(instance as Queue, new WaitingTasks(), 'drained' in instance ? 'job' : 'callback', false);
    return instance;
  },
};

/** For the module's export, which makes callback queues and has a factory of promise queues. */
function standIn(original: AnyFunction): AnyFunction {
  if (isFirstPatch(original)) patchMethod(original, 'promise', (factory) => watchFactory(factory, 'job'));
  return disguised(watchFactory(original, 'callback'), original);
}

function watchFactory(factory: AnyFunction, form: Form): AnyFunction {
  return observed(factory, {
    before(_, args, entry) {
      // A context for the worker may come first.
      const at = typeof args[0] === 'function' ? 0 : 1;
      if (typeof args[at] !== 'function') return undefined;
      if (form === 'job') watchWhileQuiet();
      const isLibrarys = form === 'callback' && callerAt(captureSite(2, entry))?.whose === 'library';
      const tasks = new WaitingTasks();
      args[at] = watchWorker(args[at], tasks, form, isLibrarys);
      return tasks;
    },
    exit: (tasks, queue: Queue | undefined) => queue && patch(queue, tasks, form, true),
  });
}

function watchWorker(worker: AnyFunction, tasks: WaitingTasks, form: Form, isLibrarys: boolean): AnyFunction {
  const start = (call: Call<unknown>, args: AnyFunction[]): void => {
    const claim = tasks.take(args[0]);
    if (isLibrarys) claim?.describe(tasks, atWork);
    if (claim) call.asHolder(claim, form === 'job' ? undefined : (args[1] = ending(claim, args[1]!)));
  };
  return watchTask(worker, start, () => tasks.shift()?.ended());
}

function patch(queue: Queue, tasks: WaitingTasks, form: Form, isWorkerSeen: boolean): void {
  if (!isFirstPatch(queue)) return;
  // The worker of a queue that `track` found already made is out of reach, so its starts are counted afterwards.
  const catchUp = isWorkerSeen ? ignore : contained('watching fastq failed', () => grantStarted(queue, tasks));
  const history = new ConcurrencyHistory();
  const add = (call: Call<unknown>, end: 'push' | 'unshift'): After => {
    // It might start at once and unseen, and would then pass for waiting.
    if (isTooDeep()) return undefined;
    const [value, done] = call.args;
    catchUp();
    const claim = call.askAsLibrary(trackResource(queue, QUEUE), { form });
    // If the worker throws, its slot stays taken.
    call.claim = undefined;
    claim.doubt = history.doubtAt(queue.concurrency);
    tasks.add(value, claim, end);
    if (form === 'callback' && !isWorkerSeen) {
      call.args[1] = ending(claim, done || ignore, () => queueMicrotask(catchUp));
    }
    return (result) => {
      catchUp();
      if (form === 'callback') return;
      follow(claim, result);
      // fastq has marked it as handled already.
      if (!isWorkerSeen) result.then(catchUp, catchUp);
    };
  };
  const drop = (call: Call<unknown>, fate: 'discarded' | 'ended'): void => {
    catchUp();
    for (let claim; (claim = tasks.shift());) claim[fate]();
    call.asLibrary();
  };
  // Only a promise is left unsettled. That a callback is not called is what `kill` is for.
  const kill = (call: Call<unknown>): void => drop(call, form === 'job' ? 'discarded' : 'ended');
  intercept(queue, {
    push: (call) => add(call, 'push'),
    unshift: (call) => add(call, 'unshift'),
    drained(call) {
      call.askAsLibrary(trackResource(queue, QUEUE), { permits: 'idle' });
      return followed;
    },
    resume: (call) => void (call.onExit = catchUp),
    kill,
    killAndDrain: kill,
    abort: (call) => drop(call, 'ended'),
  });
}

function grantStarted(queue: Queue, tasks: WaitingTasks): void {
  while (tasks.first && (tasks.first.claim.state === 'ended' || resourceOf(queue)!.holders.size < queue.running())) {
    tasks.shift()!.granted();
  }
}

/** A framework's own worker, such as the one that closes Fastify, returns long before it calls back. That is no leak. */
function atWork(): Activity {
  return { busy: "A library's worker has yet to call back." };
}

function ignore(): void {}

/** A queue's waiting tasks, in its order. Its worker is told only a task's value, and this finds the claim. */
class WaitingTasks extends List<Task> {
  add(value: unknown, claim: TrackedClaim, end: 'push' | 'unshift'): void {
    const task: Task = { value, claim, before: undefined, after: undefined };
    if (end === 'push' || !this.first) return this.push(task);
    task.after = this.first;
    this.first.before = task;
    this.first = task;
  }

  /** A task starts from the front, or as it is being pushed. One that is at neither end was added before watching began. */
  take(value: unknown): TrackedClaim | undefined {
    if (this.first && Object.is(this.first.value, value)) return this.#takeOut(this.first);
    return this.last && Object.is(this.last.value, value) ? this.#takeOut(this.last) : undefined;
  }

  shift(): TrackedClaim | undefined {
    return this.first && this.#takeOut(this.first);
  }

  #takeOut(task: Task): TrackedClaim {
    this.remove(task);
    return task.claim;
  }
}
