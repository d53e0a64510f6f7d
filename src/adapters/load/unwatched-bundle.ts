/** Says so when the program's entry is a bundle with a known library inside, and was built without our plugin. */
import { realpathSync } from 'node:fs';
import { createRequire } from 'node:module';
import { pathToFileURL } from 'node:url';
import { isMainThread } from 'node:worker_threads';
import { isLibraryFile } from '../../core/call-site.js';
import { unlessGone } from '../../core/gone.js';
import { readBounded, readSourceMap } from '../../core/source-map-file.js';
import { setTimeout } from '../../core/timers.js';
import { isTracked, noteUncovered } from '../../core/uncovered.js';
import { libraryAdapters } from '../list.js';
import { labelOf } from './bundled.js';

/** Start-up is spared the reading, and the program has time to call `track`. */
const DELAY_MS = 1000;
/** How esbuild, rolldown and webpack head each file, in a bundle that is not minified. */
const HEADING = /^\s*(?:\/\/ |\/\/#region |\/\*\*\*\/ ")\S*node_modules\/\S+$/gm;
const WHY = 'It is inside a bundle. Add the plugin from futurelock/bundler to the build, or keep the library external.';

export function lookForUnwatchedBundle(): void {
  const [, entry] = process.argv;
  if (!isMainThread || !entry) return;
  const look = (): void => {
    process.off('exit', look);
    try {
      for (const library of unwatchedIn(entry)) noteUncovered({ library, why: WHY });
    } catch {
      // The entry is not a file that can be read.
    }
  };
  setTimeout(look, DELAY_MS).unref();
  process.on('exit', look);
}

function unwatchedIn(entry: string): string[] {
  const path = realpathSync(createRequire(process.execPath).resolve(entry));
  // What a tool has inside it is not the user's to rebuild.
  if (isLibraryFile(path)) return [];
  const bytes = readBounded(path);
  const code = bytes.toString('latin1');
  const names = [...libraryAdapters.keys()];
  if (names.some((name) => code.includes(labelOf(name)))) return [];
  const map = unlessGone(() => readSourceMap(pathToFileURL(path), bytes, pathToFileURL(`${path}.map`)));
  const files = [...(code.match(HEADING) ?? []), ...(map?.sources ?? [])].join('\n');
  return names.filter((name) => files.includes(`node_modules/${name}/`) && !isTracked(name));
}
