/** Guards the tests and hooks of vitest. */
import { promiseHooks } from 'node:v8';
import { types } from 'node:util';
import { captureFrames } from '../../core/call-site.js';
import { FuturelockError } from '../../core/errors.js';
import type { AnyFunction } from '../../core/patch.js';
import { toDeadlock } from '../assertions.js';
import type { TestOptions } from '../options.js';
import { GuardedRun, type StartedBody, startGuarding, warn } from '../runner/guarded-run.js';

/** The part of a vitest test or suite that is used. */
interface Task {
  name: string;
  meta: { futurelock?: boolean | TestOptions };
  suite?: Task;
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
    // A runner that has a `runTask` is left to call each test itself.
    Runner.prototype.runTask = (test) => guarded(Runner.getTestFn(test), () => test)();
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

/** Guards the hooks of a suite that has been collected, and of those inside it. */
function guardHooks(Runner: RunnerClass, suite: Task): void {
  const { beforeAll, afterAll, beforeEach, afterEach } = Runner.getSuiteHooks(suite);
  for (const hooks of [beforeAll, afterAll]) guardEach(hooks, () => suite);
  for (const hooks of [beforeEach, afterEach]) guardEach(hooks, ([context]) => (context as { task: Task }).task);
  for (const child of suite.tasks ?? []) if (child.tasks) guardHooks(Runner, child);
}

/** In place, since vitest is going through the file's `beforeAll` hooks at this moment. */
function guardEach(hooks: AnyFunction[] = [], ownerOf: (args: unknown[]) => Task): void {
  for (const [index, hook] of hooks.entries()) hooks[index] = guarded(hook, ownerOf, true);
}

/** Makes a test or a hook fail as soon as it is proved to be stuck. `ownerOf` gives the test or suite of one call. */
function guarded(original: AnyFunction, ownerOf: (args: unknown[]) => Task, isHook = false): AnyFunction {
  // vitest keeps a hook's timeout and stack on its function.
  return Object.assign(function (this: unknown, ...args: unknown[]) {
    const owner = ownerOf(args);
    const guard = new GuardedRun(titleOf(owner), { isHook, optionsOf: () => optionsOf(owner) });
    return guard.unlessStuck(() => startBody(() => original.apply(this, args)), isTimeout);
  }, original);
}

function titleOf({ name, suite }: Task): string {
  return suite ? `${titleOf(suite)} > ${name}` : name;
}

function optionsOf({ meta: { futurelock: own }, suite }: Task): TestOptions {
  const inherited = suite ? optionsOf(suite) : {};
  return { ...inherited, ...(typeof own === 'boolean' ? { disabled: !own } : own) };
}

function isTimeout(error: unknown): boolean {
  return types.isNativeError(error) && /^(Test|Hook) timed out in \d/.test(error.message);
}

/**
 * Calls a test or a hook. vitest has wrapped it in promises that are resolved by hand, to time it out, and nothing can be
 * proved through those. So this catches the first promise inside them as it is made. To fail that as if the user's
 * code had thrown makes the wrappers clear their timeout.
 */
function startBody(call: () => unknown): StartedBody {
  const body: Omit<StartedBody, 'result'> = {};
  let result;
  const onInit = (promise: Promise<unknown>): void => {
    if (body.subject || isMadeByHand(onInit)) return;
    stop();
    body.subject = promise;
    Object.defineProperty(promise, 'then', {
      configurable: true,
      value(onValue: AnyFunction, onError: AnyFunction) {
        Reflect.deleteProperty(promise, 'then');
        body.fail = onError;
        return promise.then(onValue, onError);
      },
    });
  };
  const stop = promiseHooks.onInit(onInit) as () => void;
  try {
    result = call();
  } finally {
    if (!body.subject) stop();
    else Reflect.deleteProperty(body.subject, 'then');
  }
  return { ...body, result: Promise.resolve(result) };
}

function isMadeByHand(hook: AnyFunction): boolean {
  const maker = captureFrames(4, hook).find((frame) => !frame.getFileName()?.startsWith('node:'));
  return maker?.getFunctionName() === 'Promise';
}
