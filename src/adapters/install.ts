import { warnOnce } from '../core/faults.js';
import { noteCovered } from '../record/index.js';
import { builtinAdapters, LIBRARY_PARTS, libraryAdapters } from './list.js';
import { hookBuiltins } from './load/builtins.js';
import { receiveBundledFiles } from './load/bundled.js';
import { hookCommonJs } from './load/commonjs.js';
import { hookEsModules } from './load/es-modules.js';
import { lookForUnwatchedBundle } from './load/unwatched-bundle.js';
import { hookVitestRunner } from './load/runners.js';
import { patchLoadedCommonJs, patchLoadedEsModules } from './load/loaded.js';

export interface InstallOptions {
  /** The program has yet to load anything, which saves searching for its ES modules. */
  preload: boolean;
  /** Something else loads the program's libraries, as Jest does. */
  builtinsOnly?: boolean;
}

let isInstalled = false;

/** Patches the libraries that are loaded, and those that load later. Only the first call in a thread does anything. */
export function installAdapters({ preload, builtinsOnly }: InstallOptions): void {
  if (isInstalled) return;
  isInstalled = true;
  for (const name of [...libraryAdapters.keys(), ...LIBRARY_PARTS]) noteCovered(name);
  attempt("Node's own modules are not watched", () => hookBuiltins(builtinAdapters()));
  if (builtinsOnly) return;
  attempt('libraries that were already required are not watched', patchLoadedCommonJs);
  if (!preload) attempt('libraries that were already imported are not watched', patchLoadedEsModules);
  attempt('libraries that are required are not watched', hookCommonJs);
  attempt('libraries that are imported are not watched', hookEsModules);
  attempt('libraries in a bundle are not watched', receiveBundledFiles);
  attempt('a bundle may go unwatched without a warning', lookForUnwatchedBundle);
  if ('__vitest_worker__' in globalThis) attempt('libraries that vitest inlines are not watched', hookVitestRunner);
}

function attempt(consequence: string, step: () => void): void {
  try {
    step();
  } catch (error) {
    warnOnce(consequence, error);
  }
}
