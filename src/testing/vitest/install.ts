import { FuturelockError } from '../../core/errors.js';
import type { AnyFunction } from '../../core/patch.js';
import { toDeadlock } from '../runner/matcher.js';
import { startGuarding, warn } from '../runner/start.js';
import { type Guarded, guarded } from './guarded.js';

interface Task extends Guarded {
  tasks?: Task[];
}

/** The part of vitest's `TestRunner` that is used. Its `setTestFn` sets nothing. */
interface RunnerClass {
  prototype: { runTask?(test: Task): unknown };
  getCurrentSuite(): { file: Task };
  getTestFn(test: Task): AnyFunction;
  getSuiteHooks(suite: Task): Record<string, AnyFunction[] | undefined>;
}

interface Worker {
  ctx: { pool: string };
  config: { setupFiles: string[] };
}

/** The part of vitest's exports that is used. */
interface Vitest {
  beforeAll(hook: () => void): void;
  expect: { extend(matchers: object): void };
  TestRunner: unknown;
}

/** Guards the test file that is about to be collected. */
export function installIn({ beforeAll, expect, TestRunner }: Vitest): void {
  expect.extend({ toDeadlock });
  const { ctx, config } = Reflect.get(globalThis, '__vitest_worker__') as Worker;
  // Another setup file may have imported a library already.
  const preload = config.setupFiles.length === 1 && /[\\/]testing[\\/]vitest\.js$/.test(config.setupFiles[0]!);
  if (ctx.pool.startsWith('vm')) {
    warn(`Tests are not guarded in the ${ctx.pool} pool, whose modules cannot be reached. Use forks or threads.`);
  } else if (startGuarding({ preload })) {
    const Runner = checkRunner(TestRunner);
    guardTests(Runner);
    const { file } = Runner.getCurrentSuite();
    beforeAll(() => guardHooks(Runner, file));
  }
}

function checkRunner(exported: unknown): RunnerClass {
  if (typeof exported === 'function' && 'getTestFn' in exported) return exported as unknown as RunnerClass;
  throw new FuturelockError(
    'ERR_FUTURELOCK_UNSUPPORTED_RUNNER',
    'futurelock/vitest needs vitest 4.1 or later. Upgrade it, or use the assertions of futurelock/testing.',
  );
}

/** A runner that has a `runTask` is left to call each test itself. */
function guardTests(Runner: RunnerClass): void {
  Runner.prototype.runTask = (test) => guarded(Runner.getTestFn(test), () => test)();
}

/** Guards the hooks of a suite that has been collected, and of those inside it. */
function guardHooks(Runner: RunnerClass, suite: Task): void {
  const { beforeAll, afterAll, beforeEach, afterEach } = Runner.getSuiteHooks(suite);
  for (const hooks of [beforeAll, afterAll]) guardEach(hooks, () => suite);
  for (const hooks of [beforeEach, afterEach]) guardEach(hooks, ([context]) => (context as { task: Task }).task);
  for (const child of suite.tasks ?? []) if (child.tasks) guardHooks(Runner, child);
}

/** In place, since vitest is going through the file's `beforeAll` hooks at this moment. */
function guardEach(hooks: AnyFunction[] = [], ownerOf: (args: unknown[]) => Guarded): void {
  for (const [index, hook] of hooks.entries()) hooks[index] = guarded(hook, ownerOf, true);
}
