import { type AnyFunction, patchMethod } from '../../core/patch.js';
import type { ResourceOptions } from '../../record/tracked.js';
import { tracker } from '../../record/tracker.js';
import type { LibraryAdapter } from '../adapter.js';
import { type Call, disguised, hasMethods, intercept, isFirstPatch } from '../intercept.js';
import { noteConcurrency } from './concurrency.js';
import { TaskMirror } from './fastq-tasks.js';
import { ask, ending, follow, isTooDeep, observe } from './requests.js';

interface Queue {
  concurrency: number;
  paused: boolean;
  running(): number;
}

const QUEUE: ResourceOptions<Queue> = {
  kind: 'queue',
  library: 'fastq',
  capacity(queue) {
    catchUp(queue);
    return queue.concurrency;
  },
  wayOut: (queue) => (queue.paused ? 'The queue is paused, and may be resumed.' : undefined),
};

/** The queues that `track` found already made, with their workers out of reach. */
const unseenWorkers = new WeakMap<Queue, TaskMirror>();

export const fastq: LibraryAdapter = {
  name: 'fastq',
  versions: { from: '1.13.0', below: '2.0.0' },
  files: {
    'queue.js': {
      patch: standIn,
      isOftenIncidental: true,
      missedIfLate: 'its queues may not be watched',
    },
  },
  track(instance) {
    if (typeof instance === 'function' && hasMethods(instance, 'promise')) return standIn(instance as AnyFunction);
    if (!hasMethods(instance, 'push', 'unshift', 'running', 'killAndDrain', 'getQueue')) return undefined;
    const tasks = new TaskMirror();
    if (patch(instance as Queue, tasks, 'drained' in instance ? 'job' : 'callback')) {
      unseenWorkers.set(instance as Queue, tasks);
    }
    return instance;
  },
};

/** For the module's export, which makes callback queues and has a factory of promise queues. */
function standIn(original: AnyFunction): AnyFunction {
  if (isFirstPatch(original)) patchMethod(original, 'promise', (factory) => watchFactory(factory, 'job'));
  return disguised(watchFactory(original, 'callback'), original);
}

function watchFactory(factory: AnyFunction, form: 'job' | 'callback'): AnyFunction {
  return function (...args) {
    // A context for the worker may come first.
    const at = typeof args[0] === 'function' ? 0 : 1;
    if (typeof args[at] !== 'function') return factory.apply(this, args);
    if (form === 'job') tracker.watchPromises();
    const tasks = new TaskMirror();
    const queue = factory.apply(this, args.with(at, watchWorker(args[at], tasks))) as Queue;
    patch(queue, tasks, form);
    return queue;
  };
}

function watchWorker(worker: AnyFunction, tasks: TaskMirror): AnyFunction {
  return function (...args) {
    const claim = tasks.take(args[0]);
    if (!claim || isTooDeep()) {
      claim?.ended();
      return worker.apply(this, args);
    }
    if (claim.form === 'job') return claim.run(worker, this, args);
    const done = ending(claim, args[1]);
    return claim.run(worker, this, [args[0], done], done);
  };
}

function patch(queue: Queue, tasks: TaskMirror, form: 'job' | 'callback'): boolean {
  if (!isFirstPatch(queue)) return false;
  const add = (call: Call<unknown>, end: 'push' | 'unshift'): unknown => {
    const [value, done] = call.args;
    catchUp(queue);
    const claim = ask(call, tracker.resourceOf(queue, QUEUE), { form });
    tasks.add(value, noteConcurrency(claim, queue.concurrency), end);
    const needsEnd = form === 'callback' && unseenWorkers.has(queue);
    // If the worker throws, its slot stays taken.
    const result = call.quietly(needsEnd ? [value, ending(claim, done || ignore)] : undefined);
    catchUp(queue);
    return form === 'job' ? follow(claim, result) : result;
  };
  const drop = (call: Call<unknown>, fate: 'discarded' | 'ended'): unknown => {
    catchUp(queue);
    for (let claim; (claim = tasks.shift());) claim[fate]();
    return call.quietly();
  };
  // Only a promise is left unsettled. That a callback is not called is what `kill` is for.
  const kill = (call: Call<unknown>): unknown => drop(call, form === 'job' ? 'discarded' : 'ended');
  intercept(queue, {
    push: (call) => add(call, 'push'),
    unshift: (call) => add(call, 'unshift'),
    drained: (call) => observe(call, tracker.resourceOf(queue, QUEUE), { permits: 'idle' }),
    kill,
    killAndDrain: kill,
    abort: (call) => drop(call, 'ended'),
  });
  return true;
}

/** Where the worker is not seen, the count of running tasks says how many have started since the last look. */
function catchUp(queue: Queue): void {
  const tasks = unseenWorkers.get(queue);
  while (tasks?.next && (tasks.next.state === 'ended' || tasks.next.resource.holding.size < queue.running())) {
    tasks.shift()!.granted();
  }
}

function ignore(): void {}
