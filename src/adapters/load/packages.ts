/** Which known library a file belongs to. It has no effects, so a bundler can ask too. */
import { readFileSync } from 'node:fs';
import { sep } from 'node:path';
import { isAtLeast } from '../../core/version.js';
import type { Files, LibraryAdapter } from '../adapter.js';
import { libraryAdapters } from '../list.js';

/** One installed copy of a library that has an adapter. */
export interface Copy {
  library: string;
  version: string;
  adapter: LibraryAdapter;
  /** Undefined if its version is not among those known. */
  files?: Files;
}

type Manifest = Partial<Record<'name' | 'version' | 'main' | 'module' | 'exports', unknown>>;

const PACKAGES = '/node_modules/';
const NAMES = [...libraryAdapters.keys()];
const copies = new Map<string, (Copy & { entries: string[] }) | undefined>();

/**
 * Called for every file that the program loads. Finds a known library's entries and the files that its adapter wants, and
 * not its helpers, which others may borrow without using the library. `inner` is the path inside the package.
 */
export function locate(path: string): { copy: Copy; inner: string } | undefined {
  // No regular expression, which would overwrite the program's last match.
  const file = sep === '/' ? path : path.replaceAll(sep, '/');
  const start = file.lastIndexOf(PACKAGES) + PACKAGES.length;
  const end = file.indexOf('/', file[start] === '@' ? file.indexOf('/', start) + 1 : start);
  if (start < PACKAGES.length || end < start) return undefined;
  const [root, folder, inner] = [file.slice(0, end), file.slice(start, end), file.slice(end + 1)];
  // An alias usually contains the name, and this spares reading every package's manifest.
  if (!NAMES.some((name) => folder.includes(name))) return undefined;
  if (!copies.has(root)) {
    const manifest = manifestAt(root);
    const copy = manifest && copyOf(manifest.name, String(manifest.version));
    copies.set(root, copy && { ...copy, entries: entriesOf(manifest) });
  }
  const copy = copies.get(root);
  const matters = copy && (copy.files?.[inner] !== undefined || copy.entries.includes(stemOf(inner)));
  return matters ? { copy, inner } : undefined;
}

export function copyOf(name: unknown, version: string): Copy | undefined {
  const adapter = libraryAdapters.get(name as string)?.();
  if (!adapter) return undefined;
  const { versions: known, files } = adapter;
  const copy = { library: adapter.name, version, adapter };
  if (!isAtLeast(version, known.from) || isAtLeast(version, known.below)) return copy;
  return { ...copy, files: typeof files === 'function' ? files(version) : files };
}

/** What the package's bare name may stand for, under any condition. */
function entriesOf({ main = 'index.js', module, exports }: Manifest): string[] {
  const leaves = (value: unknown): string[] => {
    if (typeof value === 'string') return [stemOf(value)];
    return Object.entries(value ?? {}).flatMap(([key, each]) => (key.startsWith('./') ? [] : leaves(each)));
  };
  return leaves([main, module, exports]);
}

/** `./lib`, `lib/index` and `lib/index.js` are one file. */
function stemOf(path: string): string {
  const withoutEnd = (text: string, end: string): string => (text.endsWith(end) ? text.slice(0, -end.length) : text);
  return ['/', '.js', '.cjs', '.mjs', '/index'].reduce(withoutEnd, path.startsWith('./') ? path.slice(2) : path);
}

function manifestAt(root: string): Manifest | undefined {
  try {
    return JSON.parse(readFileSync(`${root}/package.json`, 'utf8'));
  } catch {
    return undefined;
  }
}
