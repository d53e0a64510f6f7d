import { FuturelockError } from '../../core/errors.js';
import type { AnyFunction } from '../../core/patch.js';
import { type Guarded, guarded } from './guard.js';

interface Task extends Guarded {
  tasks?: Task[];
}

/** The part of vitest's `TestRunner` that is used. Its `setTestFn` sets nothing. */
export interface RunnerClass {
  prototype: { runTask?(test: Task): unknown };
  getCurrentSuite(): { file: Task };
  getTestFn(test: Task): AnyFunction;
  getSuiteHooks(suite: Task): Record<string, AnyFunction[] | undefined>;
}

export function checkRunner(exported: unknown): RunnerClass {
  if (typeof exported === 'function' && 'getTestFn' in exported) return exported as unknown as RunnerClass;
  throw new FuturelockError(
    'ERR_FUTURELOCK_UNSUPPORTED_RUNNER',
    'futurelock/vitest needs vitest 4.1 or later. Upgrade it, or use the assertions of futurelock/testing.',
  );
}

/** A runner that has a `runTask` is left to call each test itself. */
export function guardTests(Runner: RunnerClass): void {
  Runner.prototype.runTask = (test) => guarded(Runner.getTestFn(test), () => test)();
}

/** Guards the hooks of a suite that has been collected, and of those inside it. */
export function guardHooks(Runner: RunnerClass, suite: Task): void {
  const { beforeAll, afterAll, beforeEach, afterEach } = Runner.getSuiteHooks(suite);
  for (const hooks of [beforeAll, afterAll]) guardEach(hooks, () => suite);
  for (const hooks of [beforeEach, afterEach]) guardEach(hooks, ([context]) => (context as { task: Task }).task);
  for (const child of suite.tasks ?? []) if (child.tasks) guardHooks(Runner, child);
}

/** In place, since vitest is going through the file's `beforeAll` hooks at this moment. */
function guardEach(hooks: AnyFunction[] = [], ownerOf: (args: unknown[]) => Guarded): void {
  for (const [index, hook] of hooks.entries()) hooks[index] = guarded(hook, ownerOf, true);
}
