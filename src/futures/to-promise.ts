import { needAwaitGraph } from '../core/promise-links.js';
import { checkFunction, invalidArgument } from '../executor/arguments.js';
import { callerSite } from '../executor/context.js';
import { type Future, type FutureLike, tagOf, take } from '../executor/future.js';
import { GUARD } from '../executor/records.js';
import { nameOfSpawn, type SpawnOptions, spawnRoot, type TaskFrame } from '../executor/task.js';
import { wait } from './wait.js';

const GENERATOR_TAGS: unknown[] = ['GeneratorFunction', 'AsyncGeneratorFunction'];

/**
 * Runs a future for async code: `await toPromise(sender.send(job), { signal })`. An abort of `signal` drops the future,
 * and rejects with the signal's reason. A send or a receive either happens and resolves, or rejects and has not happened.
 */
export function toPromise<T>(future: FutureLike<T>, options?: SpawnOptions): Promise<T> {
  const name = nameOfSpawn(options, 'toPromise()');
  const task = spawnRoot(take(future, 'toPromise()'), name);
  task.takeOver(future, options?.signal);
  return promiseOf(task);
}

/**
 * Waits for a lock or a permit, runs `action`, and releases once that has settled:
 * `await withGuard(mutex.lock(), async () => { ... }, { signal })`.
 *
 * `signal` cancels only the wait, and rejects with its reason. An action that has begun keeps the guard to its end.
 */
export function withGuard<Held extends Disposable, T>(
  request: FutureLike<Held>,
  action: (guard: Held) => T | PromiseLike<T>,
  options?: SpawnOptions,
): Promise<T> {
  const name = nameOfSpawn(options, 'withGuard()');
  checkFunction('The action of withGuard()', action);
  if (GENERATOR_TAGS.includes(tagOf(action))) {
    throw invalidArgument('The action of withGuard()', 'an async function or a plain one', action);
  }
  const steps = take(request, 'withGuard()');
  // Whether the lock can come back depends on what the action awaits.
  needAwaitGraph();

  function* hold(): Future<T> {
    const guard = yield* { [Symbol.iterator]: () => steps };
    if (!(GUARD in Object(guard))) throw invalidArgument('The result of the request of withGuard()', 'a guard', guard);
    ignoreSignal?.();
    try {
      return yield* wait(() => action(guard));
    } finally {
      guard[Symbol.dispose]();
    }
  }

  const task = spawnRoot(take(hold, 'withGuard()'), name);
  const ignoreSignal = options?.signal && task.abortOn(options.signal);
  return promiseOf(task);
}

function promiseOf<T>(task: TaskFrame<T>): Promise<T> {
  // The task has no line of the user's on its own stack.
  task.ensureExtras().site = callerSite();
  return task.makePromise('reason');
}
