/** Guards the tests of jest-circus, Jest's default test runner. */
import { types } from 'node:util';
import { type AnyFunction, patchMethod } from '../../core/patch.js';
import { toDeadlock } from '../assertions.js';
import { withExplanation } from '../failure.js';
import { configure } from '../options.js';
import { cancelExitCheck, checkExitAfter } from '../runner/explain.js';
import { GuardedRun, startGuarding } from '../runner/guarded-run.js';
import { enterSandbox, fromJest, loadedFileOf } from './sandbox.js';

type Global = typeof globalThis;

/** A test or a hook. */
interface Runnable {
  type: string;
  name?: string;
  parent: Block;
  fn?: AnyFunction;
  /** Made where it is declared. */
  asyncError: Error;
  /** A failure is an error and the `asyncError` of whatever failed. */
  errors?: unknown[];
}

interface Block {
  name: string;
  parent?: Block;
  hooks: Runnable[];
  children: (Block | Runnable)[];
}

interface State {
  rootDescribeBlock: Block;
  unhandledErrors: unknown[];
  parentProcess: unknown;
}

type Handler = (event: { name: string; test?: Runnable; hook?: Runnable; error?: unknown }, state: State) => void;

interface Runtime {
  requireInternalModule(file: string): { addEventHandler(handler: Handler): void };
}

/** Jest ends a worker that is still alive after 500 ms. */
const WORKER_EXIT_MS = 200;
const ENDINGS = new Set(['test_fn_success', 'test_fn_failure', 'hook_success', 'hook_failure']);

const guards = new WeakMap<Runnable, GuardedRun>();
/** The sandbox whose runner has yet to be subscribed to. */
let waiting: Global | undefined;
let isWatchingWorker = false;

/** Guards the tests of the file that is about to run in `global`. */
export function guardFile(global: Global): void {
  cancelExitCheck();
  if (!startGuarding({ preload: true })) return;
  if (!isWatchingWorker) watchWorker();
  isWatchingWorker = true;
  waiting = global;
}

/** Jest's own Node environment, with its tests guarded. */
export function environment(): object {
  const { TestEnvironment } = fromJest<{ TestEnvironment: new (...args: unknown[]) => { global: Global } }>(
    'jest-environment-node',
  );
  return class FuturelockEnvironment extends TestEnvironment {
    constructor(...args: unknown[]) {
      super(...args);
      enterSandbox(this.global);
      guardFile(this.global);
    }
  };
}

function watchWorker(): void {
  // Jest asks this before it loads each setup file and the test file, the last of which is after its runner has started.
  patchMethod(
    fromJest<{ default: { prototype: object } }>('jest-runtime').default.prototype,
    'unstable_shouldLoadAsEsm',
    (original) =>
      function (this: Runtime, ...args) {
        if (waiting && hasRunnerStarted(waiting)) subscribe(waiting, this);
        return original.apply(this, args);
      },
  );
  // A worker that has been told to end stops listening to its parent.
  process.on('removeListener', (event) => event === 'message' && checkExitAfter(WORKER_EXIT_MS));
}

function hasRunnerStarted(global: Global): boolean {
  const key = Object.getOwnPropertySymbols(global).find(({ description }) => description === 'JEST_STATE_SYMBOL');
  return key !== undefined && Boolean((Reflect.get(global, key) as State).parentProcess);
}

function subscribe(global: Global, runtime: Runtime): void {
  waiting = undefined;
  (Reflect.get(global, 'expect') as { extend?(matchers: object): void } | undefined)?.extend?.({ toDeadlock });
  const ofJest30 = Reflect.get(global, Symbol.for('EVENT_HANDLERS')) as Handler[] | undefined;
  if (ofJest30) return void ofJest30.push(handle);
  const stateModule = loadedFileOf('jest-circus').replace(/(.*build.).*/, '$1state.js');
  runtime.requireInternalModule(stateModule).addEventHandler(handle);
}

const handle: Handler = ({ name, test, hook, error }, state) => {
  if (name === 'run_start') runnablesIn(state.rootDescribeBlock).forEach(addGuard);
  else if (ENDINGS.has(name)) finish((hook ?? test)!, error, state);
  else if (name === 'teardown') {
    // The next file of this worker shares this copy of the package.
    configure({});
    checkExitAfter();
  }
};

function runnablesIn({ hooks, children }: Block): Runnable[] {
  return [...hooks, ...children.flatMap((child) => ('children' in child ? runnablesIn(child) : child))];
}

function addGuard(runnable: Runnable): void {
  const { fn } = runnable;
  // Jest drives a generator function itself.
  if (!fn || types.isGeneratorFunction(fn)) return;
  const guarded = function (this: unknown, ...args: unknown[]): unknown {
    const guard = new GuardedRun(titleOf(runnable), { isHook: runnable.type !== 'test' });
    guards.set(runnable, guard);
    return guard.call(fn, this, args, typeof args[0] === 'function');
  };
  // By its length, Jest tells whether it takes `done`.
  runnable.fn = Object.defineProperty(guarded, 'length', { value: fn.length });
}

/** Jest fails a test that has timed out with a string, while the test is still running. */
function finish(runnable: Runnable, error: unknown, state: State): void {
  const guard = guards.get(runnable);
  const explanation = typeof error === 'string' && guard?.timeOut();
  guard?.end();
  if (!explanation) return;
  const explained = withExplanation(error, explanation, runnable.asyncError);
  // The failure of a hook is filed under the tests that it ran for, or under none.
  for (const failure of [
    ...runnablesIn(state.rootDescribeBlock).flatMap(({ errors = [] }) => errors),
    ...state.unhandledErrors,
  ]) {
    if (Array.isArray(failure) && failure[0] === error && failure[1] === runnable.asyncError) failure[0] = explained;
  }
}

function titleOf({ type, name = `${type} hook`, parent }: Runnable): string {
  const names = [name];
  for (let block = parent; block.parent; block = block.parent) names.unshift(block.name);
  return names.join(' > ');
}
