/** Which known library a file belongs to. It has no effects, so a bundler can ask too. */
import { readFileSync } from 'node:fs';
import type { Files, LibraryAdapter } from '../adapter.js';
import { adapters } from '../list.js';
import { isAtLeast } from '../version.js';

/** One installed copy of a library that has an adapter. */
export interface Copy {
  library: string;
  version: string;
  known: LibraryAdapter['versions'];
  /** Undefined if its version is not among those known. */
  files?: Files;
}

const IN_PACKAGE = /^(.*\/node_modules\/((?:@[^/]+\/)?[^/]+))\/(.+)$/;
const copies = new Map<string, Copy | undefined>();

export const libraries = adapters.filter((adapter): adapter is LibraryAdapter => 'name' in adapter);

/** Called for every file that the program loads. `inner` is its path inside the package. */
export function locate(path: string): { copy: Copy; inner: string } | undefined {
  const [, root, folder, inner] = IN_PACKAGE.exec(path.replaceAll('\\', '/')) ?? [];
  // An alias usually contains the name, and this spares reading every package's manifest.
  if (!root || !libraries.some(({ name }) => folder!.includes(name))) return undefined;
  if (!copies.has(root)) {
    const manifest = manifestAt(root);
    copies.set(root, copyOf(manifest?.name, String(manifest?.version)));
  }
  const copy = copies.get(root);
  return copy && { copy, inner: inner! };
}

export function copyOf(name: unknown, version: string): Copy | undefined {
  const adapter = libraries.find((library) => library.name === name);
  if (!adapter) return undefined;
  const { versions: known, files } = adapter;
  const copy = { library: adapter.name, version, known };
  if (!isAtLeast(version, known.from) || isAtLeast(version, known.below)) return copy;
  return { ...copy, files: typeof files === 'function' ? files(version) : files };
}

function manifestAt(root: string): { name?: unknown; version?: unknown } | undefined {
  try {
    return JSON.parse(readFileSync(`${root}/package.json`, 'utf8'));
  } catch {
    return undefined;
  }
}
