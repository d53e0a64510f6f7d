/** Reaches the libraries that were loaded before the hooks were. */
import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';
import type { Exports } from '../adapter.js';
import { patchModule } from './commonjs.js';
import { reportMissed, type Target, targetAt } from './targets.js';

// Every path given to it is absolute. A CommonJS bundle has no `import.meta.url`.
const load = createRequire(process.execPath);

export function patchLoadedCommonJs(): void {
  for (const [path, module] of Object.entries(load.cache)) {
    const target = module?.loaded && targetAt(path);
    if (target) patchLate(module, target);
  }
}

export function patchLoadedEsModules(): void {
  for (const path of loadedEsModules()) {
    const target = load.cache[path] ? undefined : targetAt(path);
    if (!target) continue;
    try {
      patchLate({ exports: load(path) }, target);
    } catch {
      reportMissed(target, 'It was still loading when watching began. Preload futurelock/register, or use track().');
    }
  }
}

function patchLate(module: { exports: Exports }, target: Target): void {
  patchModule(module, target);
  const { missedIfLate } = target.file;
  if (missedIfLate === undefined) return;
  reportMissed(
    target,
    `It was loaded before watching began, so ${missedIfLate}. Preload futurelock/register, or use track().`,
  );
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
