/** `mocha --require futurelock/mocha` guards every test and hook. */
import { createRequire } from 'node:module';
import { sep } from 'node:path';
import { type AnyFunction, patchMethod } from '../core/patch.js';
import { isLibraryFile } from '../core/stack.js';
import { forgetUncovered, noteTracked, uncoveredLibraries } from '../core/uncovered.js';
import { append } from './failure.js';
import { checkExitAfterEachTest } from './runner/explain.js';
import { GuardedRun, startGuarding } from './runner/guarded-run.js';

/** The part of a mocha test or hook that is used. */
interface Runnable {
  type: 'test' | 'hook';
  fn?: AnyFunction;
  /** It takes `done`. */
  async?: boolean | number;
  ctx: unknown;
  fullTitle(): string;
}

// Another --require may have loaded a library already.
const isGuarding = startGuarding({ preload: false });
let isPatched = false;

excuseMochasLibraries();

/** Root hooks, which mocha runs before any others, and in parallel mode for each file. */
export const mochaHooks: { beforeAll?(this: { test?: object }): void } = isGuarding ? { beforeAll: guardTests } : {};

/** mocha has loaded p-limit for itself by now, too early to be watched. A test that requires it gets it patched. */
function excuseMochasLibraries(): void {
  const modules = Object.values(createRequire(process.execPath).cache);
  for (const note of uncoveredLibraries()) {
    const entry = modules.find((module) => module?.filename.includes(`node_modules${sep}${note.library}${sep}`));
    if (!isLibraryFile(entry?.parent?.filename ?? '')) continue;
    noteTracked(note.library);
    forgetUncovered(note);
  }
}

function guardTests(this: { test?: object }): void {
  // The mocha that is running may not be the one that an import would find.
  const runnablePrototype = Object.getPrototypeOf(Object.getPrototypeOf(this.test)) as object;
  checkExitAfterEachTest();
  // In parallel mode, a worker runs this hook for each file.
  isPatched ||= patchMethod(runnablePrototype, 'run', withGuard);
}

function withGuard(run: AnyFunction): AnyFunction {
  return function (this: Runnable, report: AnyFunction) {
    const { fn } = this;
    if (typeof fn !== 'function') return run.call(this, report);
    let guard: GuardedRun | undefined;
    this.fn = (...args) => {
      guard = new GuardedRun(this.fullTitle(), { isHook: this.type === 'hook' });
      return guard.call(fn, this.ctx, args, Boolean(this.async));
    };
    return run.call(this, (error?: NodeJS.ErrnoException) => {
      // A retry is a copy of this test, and gets a guard of its own.
      this.fn = fn;
      const explanation = error?.code === 'ERR_MOCHA_TIMEOUT' && guard?.timeOut();
      guard?.end();
      report(explanation ? append(error, explanation) : error);
    });
  };
}
