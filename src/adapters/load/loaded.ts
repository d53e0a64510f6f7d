/** Reaches the libraries that were loaded before the hooks were. */
import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';
import { noteUncoveredUnlessTracked } from '../../core/uncovered.js';
import type { Exports } from '../adapter.js';
import { patchModule } from './commonjs.js';
import { locate } from './packages.js';
import { noteEvaluated, noteLate, type Target, targetAt } from './targets.js';

const REMEDY = 'Preload futurelock/register, or use track().';

// Every path given to it is absolute. A CommonJS bundle has no `import.meta.url`.
const load = createRequire(process.execPath);

export function patchLoadedCommonJs(cache = load.cache): void {
  for (const [path, module] of Object.entries(cache)) {
    if (!module?.loaded) continue;
    noteEvaluated(locate(path)?.copy);
    const target = targetAt(path);
    if (target) patchLate(module, target);
  }
}

export function patchLoadedEsModules(): void {
  for (const path of loadedEsModules()) {
    noteEvaluated(locate(path)?.copy);
    const target = load.cache[path] ? undefined : targetAt(path);
    if (!target) continue;
    try {
      patchLate({ exports: load(path) }, target);
    } catch {
      const { library, version } = target;
      noteUncoveredUnlessTracked({ library, version, why: `It was still loading when watching began. ${REMEDY}` });
    }
  }
}

function patchLate(module: { exports: Exports }, target: Target): void {
  patchModule(module, target, true);
  noteLate(target, REMEDY);
}

/** Node has no list of them, but a debugger is told of every script as it attaches. */
function loadedEsModules(): string[] {
  const paths: string[] = [];
  const session = new (process.getBuiltinModule('node:inspector').Session)();
  session.connect();
  try {
    session.on('Debugger.scriptParsed', ({ params: { isModule, url } }) => {
      if (isModule && url.startsWith('file:///')) paths.push(fileURLToPath(url));
    });
    session.post('Debugger.enable');
  } finally {
    session.disconnect();
  }
  return paths;
}
