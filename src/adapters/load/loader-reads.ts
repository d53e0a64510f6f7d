/**
 * For the versions of Node whose official hooks cost a thread or change how CommonJS loads. They are all final, and
 * their loaders read each ES module through `fs`, naming it by a URL.
 */
import fs from 'node:fs';
import { devNull } from 'node:os';
// Not the global, which a test's DOM environment replaces.
import { URL } from 'node:url';
import { patchMethod } from '../../core/patch.js';
import { pathOf, withEpilogue } from './epilogue.js';
import { type Target, targetAt } from './targets.js';

export function hookLoaderReads(): void {
  patchMethod(
    fs.promises,
    'readFile',
    (readFile) =>
      function (...args: unknown[]) {
        const reading = readFile.apply(this, args) as Promise<Buffer>;
        const module = args.length === 1 && moduleAt(args[0]);
        return module ? reading.then((source) => Buffer.from(withEpilogue(source.toString(), ...module))) : reading;
      },
  );
  // The loader keeps its own reference to `readFileSync`, which looks up `openSync` and `readSync` on each call.
  const { readFileSync } = fs;
  patchMethod(
    fs,
    'openSync',
    (openSync) =>
      function (...args: unknown[]) {
        const module = args[1] === 'r' && moduleAt(args[0]);
        if (!module) return openSync.apply(this, args);
        try {
          const source = withEpilogue(readFileSync(module[0], 'utf8'), ...module);
          // A device has no size, so it is read until it gives no more.
          return serve(openSync(devNull, 'r'), Buffer.from(source));
        } catch {
          return openSync.apply(this, args);
        }
      },
  );
}

function moduleAt(url: unknown): [path: string, target: Target] | undefined {
  const path = url instanceof URL && pathOf(url.href);
  const target = path && targetAt(path);
  return target && target.file.bindings ? [path, target] : undefined;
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
