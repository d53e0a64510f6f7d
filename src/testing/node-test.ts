/** `node --import futurelock/node-test --test` guards every test and hook. */
import { AsyncResource, createHook } from 'node:async_hooks';
import { type AnyFunction, patchMethod } from '../core/patch.js';
import { withExplanation } from './failure.js';
import { checkExitAfterEachTest } from './runner/explain.js';
import { GuardedRun, startGuarding } from './runner/guarded-run.js';

/** The part of a test, a suite or a hook of node:test that is used. */
interface Test extends AsyncResource {
  name: string;
  parent: Test | null;
  reportedType?: string;
  hookType?: string;
  parentTest?: Test | null;
}

interface TestFailure extends Error {
  failureType?: string;
}

const guards = new WeakMap<Test, GuardedRun>();

if (startGuarding({ preload: true })) awaitFirstTest();

/** node:test does not export its classes, but each test is an async resource, and the first is a plain `Test`. */
function awaitFirstTest(): void {
  const hook = createHook({
    init(_id, type, _trigger, resource) {
      if (type !== 'Test' || !('addPendingSubtest' in resource)) return;
      hook.disable();
      checkExitAfterEachTest();
      const prototype = Object.getPrototypeOf(resource) as object;
      // Newer Nodes give a test its own, which says what suite the code runs in. Older ones inherit it.
      const value = withGuard((prototype as Test).runInAsyncScope);
      Object.defineProperty(prototype, 'runInAsyncScope', { value, writable: true, configurable: true });
      patchMethod(prototype, 'fail', withTimeoutExplained);
    },
  }).enable();
}

/** node:test calls each test and hook through this, and the body of each suite. */
function withGuard(runInAsyncScope: AnyFunction): AnyFunction {
  return function (this: Test, fn: AnyFunction, context: unknown, ...args: unknown[]) {
    const isHook = this.hookType !== undefined;
    const isBody = this.reportedType !== 'suite' && (this.parent !== null || isHook);
    if (!isBody) return runInAsyncScope.call(this, fn, context, ...args);
    return runInAsyncScope.call(this, () => {
      const guard = new GuardedRun(titleOf(this), { isHook });
      guards.set(this, guard);
      return guard.call(fn, context, args, typeof args.at(-1) === 'function');
    });
  };
}

function withTimeoutExplained(fail: AnyFunction): AnyFunction {
  return function (this: Test, error?: TestFailure) {
    const guard = guards.get(this);
    const explanation = error?.failureType === 'testTimeoutFailure' && guard?.timeOut();
    guard?.end();
    if (explanation) {
      // Some reporters show the message, and others the cause.
      error.cause = withExplanation(error.message, explanation);
      error.message = (error.cause as Error).message;
    }
    return fail.call(this, error);
  };
}

function titleOf(test: Test): string {
  const parent = test.parent ?? test.parentTest;
  const name = test.hookType ? `${test.hookType} hook` : test.name;
  return parent?.parent ? `${titleOf(parent)} > ${name}` : name;
}
