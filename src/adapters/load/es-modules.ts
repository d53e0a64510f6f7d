import fs from 'node:fs';
import Module from 'node:module';
import { fileURLToPath } from 'node:url';
import { patchMethod } from '../../core/patch.js';
import { receiveEpilogues, withEpilogue } from './epilogue.js';
import { targetAt } from './targets.js';

interface Loaded {
  format?: string | null;
  source?: string | ArrayBuffer | NodeJS.TypedArray | null;
}
type Load = (url: string, context: object, next: (url: string, context: object) => Loaded) => Loaded;

export function hookEsModules(): void {
  receiveEpilogues();
  const { registerHooks } = Module as { registerHooks?: (hooks: { load: Load }) => void };
  if (registerHooks) registerHooks({ load: (url, context, next) => rewrite(url, next(url, context)) });
  else hookLoaderReads();
}

function rewrite(url: string, loaded: Loaded): Loaded {
  const { format, source } = loaded;
  if (format !== 'module' || !source || !url.startsWith('file:///')) return loaded;
  const path = fileURLToPath(url);
  const target = targetAt(path);
  if (!target) return loaded;
  const text = typeof source === 'string' ? source : new TextDecoder().decode(source as ArrayBuffer);
  return { ...loaded, source: withEpilogue(text, path, target) };
}

/** Before Node 22.15 the only official hook costs a thread. But the loader reads each module with this, by its URL. */
function hookLoaderReads(): void {
  patchMethod(
    fs.promises,
    'readFile',
    (readFile) =>
      function (...args: unknown[]) {
        const reading = readFile.apply(this, args) as Promise<Buffer>;
        const [url] = args;
        if (args.length !== 1 || !(url instanceof URL) || !url.href.startsWith('file:///')) return reading;
        const path = fileURLToPath(url);
        const target = targetAt(path);
        if (!target?.file.bindings) return reading;
        return reading.then((source) => Buffer.from(withEpilogue(source.toString(), path, target)));
      },
  );
}
