/** Reaches the Jest that is running, and extends what is recorded to the sandbox in which it runs one test file. */
import { createRequire } from 'node:module';
import { patchLoadedCommonJs } from '../../adapters/load/loaded.js';
import { hookJest } from '../../adapters/load/runners.js';
import { FuturelockError } from '../../core/errors.js';
import { watchRealm } from '../../record/watching.js';
import { recordInSandbox } from '../../watchdog/recording.js';
import { setTestRealm } from '../fake-clock.js';
import { mapFramesAsRunnerDoes } from '../runner/frames.js';

type Global = typeof globalThis;

/** Node's globals that recording replaces. The first sandbox of a worker may have copied them before that. */
const REPLACED = ['setTimeout', 'setInterval', 'setImmediate', 'fetch', 'ReadableStream', 'WritableStream'];

const entered = new WeakSet<Global>();
const originals = new Map(REPLACED.map((name) => [name, Reflect.get(globalThis, name) as unknown]));

/** `modules` are those that the sandbox has loaded so far. */
export function enterSandbox(global: Global, modules: NodeJS.Dict<NodeJS.Module> = {}): void {
  if (entered.has(global)) return;
  entered.add(global);
  setTestRealm(global);
  mapFramesAsRunnerDoes();
  shareState(global);
  recordInSandbox(() => {
    watchRealm(global);
    hookJest();
    patchLoadedCommonJs(modules);
    shareState(global);
    for (const [name, original] of originals) if (Reflect.get(global, name) === original) share(global, name);
  });
}

/** With --experimental-vm-modules, an `import` of this package loads a second copy, inside the sandbox. */
function shareState(global: Global): void {
  for (const key of Object.getOwnPropertySymbols(globalThis)) {
    if (key.description?.startsWith('futurelock.')) share(global, key);
  }
}

function share(global: Global, key: string | symbol): void {
  const value: unknown = Reflect.get(globalThis, key);
  // Jest 30 would otherwise strip it of its properties when the file ends.
  fromJest<{ protectProperties?(value: unknown): void }>('jest-util').protectProperties?.(value);
  Reflect.set(global, key, value);
}

const { cache } = createRequire(import.meta.url);
const found = new Map<string, string>();

/** A file of `name`, a package that Jest has loaded outside its sandbox. */
export function loadedFileOf(name: string): string {
  const file =
    found.get(name) ?? Object.keys(cache).find((path) => path.replaceAll('\\', '/').includes(`/${name}/build/`));
  if (!file) {
    throw new FuturelockError(
      'ERR_FUTURELOCK_UNSUPPORTED_RUNNER',
      `futurelock/jest needs Jest 29 or later with its default test runner, but ${name} is not loaded. Name it in Jest's config.`,
    );
  }
  found.set(name, file);
  return file;
}

/** One of the packages that jest-runner depends on, which may not be the one that an import from here would find. */
export function fromJest<Exports>(name: string): Exports {
  return createRequire(loadedFileOf('jest-runner'))(name) as Exports;
}
