/** Sees each ES module as it loads, by the cheapest way that this version of Node has. */
import Module from 'node:module';
import { warnOnce } from '../../core/faults.js';
import { patchMethod } from '../../core/patch.js';
import { isAtLeast } from '../../core/version.js';
import { hasNodeLoaded } from './builtins.js';
import { type Loaded, receiveEpilogues, rewrite } from './epilogue.js';
import { hookLoaderReads } from './loader-reads.js';

type Load = (url: string, context: object, next: (url: string, context: object) => Loaded) => Loaded;

/**
 * Before these, any `registerHooks` takes `require.cache` from imported CommonJS, and crashes beside `register`. All through
 * Node 22 it also blocks the main thread on the loader thread's hooks, which may be waiting for that thread.
 */
const FIRST_SOUND_HOOKS = ['24.11.1', '25.1.0'];

/** In an app's bundle there is no such file. */
const LOADER_THREAD_FILE = import.meta.url && new URL('./loader-thread.js', import.meta.url);
const JOIN_MS = 1000;

export function hookEsModules(): void {
  receiveEpilogues();
  const { registerHooks } = Module as { registerHooks?: (hooks: { load: Load }) => void };
  if (registerHooks && hasSoundHooks())
    return void registerHooks({ load: (url, context, next) => rewrite(url, next(url, context)) });
  hookLoaderReads();
  joinLoaderThread();
}

function hasSoundHooks(): boolean {
  const { node } = process.versions;
  const firstSound = FIRST_SOUND_HOOKS.find((version) => Number.parseInt(version) === Number.parseInt(node));
  return isAtLeast(node, firstSound ?? '26.0.0');
}

/** Once a tool such as tsx has moved loading to that thread, the reads happen there, and joining it costs little. */
function joinLoaderThread(): void {
  const { register } = Module;
  const file = LOADER_THREAD_FILE;
  const isLoaderThread = hasNodeLoaded('internal/modules/esm/worker');
  if (!file || isLoaderThread) return;
  if (hasNodeLoaded('internal/modules/esm/hooks')) return joinBehindOthers(file);
  let hasJoined = false;
  patchMethod(
    Module,
    'register',
    () =>
      function (...args) {
        // Ours goes first, so that none of the program's hooks is asked to load it.
        try {
          if (!hasJoined) register(file);
        } catch (error) {
          warnOnce('libraries that are imported are not watched', error);
        }
        hasJoined = true;
        return Reflect.apply(register, this, args);
      },
  );
  Module.syncBuiltinESMExports();
}

/**
 * `register` blocks this thread until the hooks that are already there have loaded ours, and one of them may be waiting for an
 * answer from this thread. So we stop waiting after a while, and ours is loaded once the event loop turns.
 */
function joinBehindOthers(file: URL): void {
  const hasGivenUp = new Int32Array(new SharedArrayBuffer(Int32Array.BYTES_PER_ELEMENT));
  const join = (): void => Module.register(file, { data: hasGivenUp });
  try {
    // Under a name of ours, this wait is not put down to the program as a blocked loop.
    process.getBuiltinModule('node:vm').runInNewContext('join()', { join }, { timeout: JOIN_MS, filename: file.href });
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'ERR_SCRIPT_EXECUTION_TIMEOUT') throw error;
    Atomics.store(hasGivenUp, 0, 1);
  }
}
