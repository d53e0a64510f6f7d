/**
 * For the versions of Node whose official hooks cost a thread or change how CommonJS loads. They are all final, and
 * their loaders read each ES module through `fs`, naming it by a URL. Any other reader gets what is on disk.
 */
import fs from 'node:fs';
import { devNull } from 'node:os';
// Not the global, which a test's DOM environment replaces.
import { URL } from 'node:url';
import { captureFrames } from '../../core/call-site.js';
import { observeMethod, type Observer, patchMethod } from '../../core/patch.js';
import { hookBuiltins } from './builtins.js';
import { announcing, isLibraryScript, pathOf } from './epilogue.js';

const LOADER = 'node:internal/modules/esm/load';
/** Leaves room for other wrappers of `fs`, between the loader and ours. */
const DEPTH = 16;

export function hookLoaderReads(): void {
  const readFile: Observer = {
    replace(_, args, reading: Promise<Buffer>) {
      const path = args.length === 1 && pathBeingLoaded(args[0]);
      return path ? reading.then((source) => Buffer.from(announcing(source.toString(), path))) : reading;
    },
  };
  const patch = (promises: object): void => void observeMethod(promises, 'readFile', readFile);
  hookBuiltins([{ builtin: 'fs/promises', alsoWhen: ['internal/fs/promises'], patch }]);
  // The loader keeps its own reference to `readFileSync`, which looks up `openSync` and `readSync` on each call.
  const { readFileSync } = fs;
  patchMethod(
    fs,
    'openSync',
    (openSync) =>
      function (...args: unknown[]) {
        try {
          const path = args[1] === 'r' && pathBeingLoaded(args[0]);
          const source = path && announcing(readFileSync(path, 'utf8'), path);
          // A device has no size, so it is read until it gives no more.
          if (source) return serve(openSync(devNull, 'r'), Buffer.from(source));
        } catch {
          // The loader gets the file as it is, or the error.
        }
        return openSync.apply(this, args);
      },
  );
}

function pathBeingLoaded(url: unknown): string | undefined {
  const path = url instanceof URL && pathOf(url.href);
  if (!path || !isLibraryScript(path)) return undefined;
  const frames = captureFrames(DEPTH);
  return frames.some((frame) => frame.getFileName() === LOADER && !frame.isAsync()) ? path : undefined;
}

/** Answers the reads of `descriptor` from `content`, to its end. */
function serve(descriptor: number, content: Buffer): number {
  const { readSync } = fs;
  let served = 0;
  patchMethod(
    fs,
    'readSync',
    (original) =>
      function (...args) {
        const [from, into, offset, length] = args;
        if (from !== descriptor) return original.apply(this, args);
        const count = content.copy(into, offset, served, served + length);
        served += count;
        if (count === 0) fs.readSync = readSync;
        return count;
      },
  );
  return descriptor;
}
