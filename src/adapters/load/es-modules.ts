import Module from 'node:module';
import { warnOnce } from '../../core/faults.js';
import { patchMethod } from '../../core/patch.js';
import { isAtLeast } from '../../core/version.js';
import { hasNodeLoaded } from './builtins.js';
import { type Loaded, receiveEpilogues, rewrite } from './epilogue.js';
import { hookLoaderReads } from './loader-reads.js';
import { LOADER_THREAD_FILE } from './location.js';

type Load = (url: string, context: object, next: (url: string, context: object) => Loaded) => Loaded;

/** Before these, any `registerHooks` takes `require.cache` from imported CommonJS, and crashes beside `register`. */
const FIRST_SOUND_HOOKS = ['22.22.3', '24.11.1', '25.1.0'];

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
  if (hasNodeLoaded('internal/modules/esm/hooks')) return void register(file);
  let hasJoined = false;
  patchMethod(
    Module,
    'register',
    () =>
      function (...args) {
        Reflect.apply(register, this, args);
        if (hasJoined) return;
        hasJoined = true;
        try {
          register(file);
        } catch (error) {
          warnOnce('libraries that are imported are not watched', error);
        }
      },
  );
  Module.syncBuiltinESMExports();
}
