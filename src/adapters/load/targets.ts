import { readFileSync } from 'node:fs';
import { noteUncovered } from '../../core/uncovered.js';
import { tracker } from '../../record/tracker.js';
import type { Exports, FileAdapter, Files, LibraryAdapter } from '../adapter.js';
import { adapters } from '../list.js';
import { isAtLeast } from '../version.js';

/** A file that an adapter wants, in one copy of its library. */
export interface Target {
  library: string;
  version: string;
  file: FileAdapter;
}

/** It has no files if its version is not known. */
type Copy = Omit<Target, 'file'> & { files?: Files };

const IN_PACKAGE = /^(.*\/node_modules\/((?:@[^/]+\/)?[^/]+))\/(.+)$/;
const libraries = adapters.filter((adapter): adapter is LibraryAdapter => 'name' in adapter);
const copies = new Map<string, Copy | undefined>();

/** Called for every file that the program loads. */
export function targetAt(path: string): Target | undefined {
  const [copy, inner] = locate(path) ?? [];
  const file = copy?.files?.[inner!];
  return file && { library: copy.library, version: copy.version, file };
}

export function isUnknownVersion(path: string): boolean {
  const [copy] = locate(path) ?? [];
  return copy !== undefined && !copy.files;
}

/** Returns what replaces the exports, if anything. */
export function applyPatch(target: Target, exports: Exports): unknown {
  try {
    if (!target.file.isOftenIncidental) tracker.expectPromises();
    return target.file.patch(exports, target.version);
  } catch {
    return reportMissed(target, 'Its code is not what its version suggests.');
  }
}

export function reportMissed({ library, version }: Omit<Target, 'file'>, why: string): undefined {
  noteUncovered({ library, version, why });
}

function locate(path: string): [Copy | undefined, inner: string] | undefined {
  const [, root, folder, inner] = IN_PACKAGE.exec(path.replaceAll('\\', '/')) ?? [];
  // An alias usually contains the name, and this spares reading every package's manifest.
  if (!root || !libraries.some(({ name }) => folder!.includes(name))) return undefined;
  if (!copies.has(root)) copies.set(root, copyAt(root));
  return [copies.get(root), inner!];
}

function copyAt(root: string): Copy | undefined {
  const manifest = manifestAt(root);
  const adapter = libraries.find(({ name }) => name === manifest?.name);
  if (!adapter) return undefined;
  const copy = { library: adapter.name, version: String(manifest!.version) };
  const { from, below } = adapter.versions;
  if (!isAtLeast(copy.version, from) || isAtLeast(copy.version, below)) {
    reportMissed(copy, `Only versions from ${from} and below ${below} are known, so it was left untouched.`);
    return copy;
  }
  return { ...copy, files: typeof adapter.files === 'function' ? adapter.files(copy.version) : adapter.files };
}

function manifestAt(root: string): { name?: unknown; version?: unknown } | undefined {
  try {
    return JSON.parse(readFileSync(`${root}/package.json`, 'utf8'));
  } catch {
    return undefined;
  }
}
