import { createRequire } from 'node:module';
import { FuturelockError } from '../../core/errors.js';
import type { AnyFunction } from '../../core/patch.js';
import { type Guarded, guarded } from './guard.js';

interface Task extends Guarded {
  tasks?: Task[];
}

/** The part of `@vitest/runner` that is used. vitest's own `TestRunner.setTestFn` sets nothing. */
export interface Runner {
  getCurrentSuite(): { file?: Task; suite?: Task } | undefined;
  getFn(test: Task): AnyFunction | undefined;
  setFn(test: Task, fn: AnyFunction): void;
  getHooks(suite: Task): Record<string, AnyFunction[]> | undefined;
}

/** The copy that is collecting tests, as vitest resolves it from one of `origins`. */
export function findRunner(origins: (string | undefined)[]): Runner {
  for (const origin of origins) {
    try {
      const runner = createRequire(createRequire(origin!).resolve('vitest/package.json'))('@vitest/runner') as Runner;
      if (runner.getCurrentSuite()) return runner;
    } catch {
      // It is not there, or it is another copy, which throws as it has no suite.
    }
  }
  throw new FuturelockError(
    'ERR_FUTURELOCK_UNSUPPORTED_RUNNER',
    "futurelock/vitest cannot reach vitest's runner. It needs vitest 4 or later, with the forks or the threads pool. Elsewhere, use the assertions of futurelock/testing.",
  );
}

/** Guards each test and hook of a suite that has been collected. */
export function guardAll(runner: Runner, task: Task): void {
  const body = runner.getFn(task);
  if (body)
    runner.setFn(
      task,
      guarded(body, () => task),
    );
  if (!task.tasks) return;
  const hooks = runner.getHooks(task) ?? {};
  for (const name of ['beforeAll', 'afterAll']) guardEach(hooks[name], () => task);
  for (const name of ['beforeEach', 'afterEach'])
    guardEach(hooks[name], ([context]) => (context as { task: Task }).task);
  for (const child of task.tasks) guardAll(runner, child);
}

/** In place, since vitest is going through the file's `beforeAll` hooks at this moment. */
function guardEach(hooks: AnyFunction[] = [], ownerOf: (args: unknown[]) => Guarded): void {
  for (const [index, hook] of hooks.entries()) hooks[index] = guarded(hook, ownerOf);
}
