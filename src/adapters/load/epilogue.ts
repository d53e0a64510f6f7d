/** An ES module's exports can be replaced only from inside, so it gets one more line, which hands them to its adapter. */
import { fileURLToPath } from 'node:url';
import { warnOnce } from '../../core/faults.js';
import type { Exports } from '../adapter.js';
import { locate } from './packages.js';
import { applyPatch, noteEvaluated, type Target, targetAt } from './targets.js';

export interface Loaded {
  format?: string | null;
  source?: string | ArrayBuffer | NodeJS.TypedArray | null;
}

/** The one global through which rewritten files reach us. Until it is taken over, it is a list of a bundle's offers. */
export const RECEIVER = 'futurelock.bundled.v1';
const EVALUATED = `globalThis[Symbol.for('${RECEIVER}')]?.evaluated`;
const reached = new Set<string>();

/** Whatever is under that global, which starts as an empty list. */
export function receiver(): { evaluated?: unknown } {
  const key = Symbol.for(RECEIVER);
  if (!(key in globalThis)) Object.defineProperty(globalThis, key, { value: [], configurable: true });
  return Reflect.get(globalThis, key);
}

export function receiveEpilogues(): void {
  receiver().evaluated = (path: string, exports?: Exports): void => {
    noteEvaluated(locate(path)?.copy);
    const target = targetAt(path);
    if (!target?.file.bindings || !exports) return;
    reached.add(path);
    applyPatch(target, exports);
  };
}

export function hasEpilogueRun(path: string): boolean {
  return reached.has(path);
}

export function withEpilogue(source: string, path: string, { file }: Target): string {
  return file.bindings ? append(source, path, file.bindings) : source;
}

/** For a load hook, which may be on another thread. */
export function rewrite<T extends Loaded>(url: string, loaded: T): T {
  try {
    const { format, source } = loaded;
    const path = format === 'module' && source && pathOf(url);
    if (!path || !isLibraryScript(path)) return loaded;
    const text = typeof source === 'string' ? source : new TextDecoder().decode(source);
    return { ...loaded, source: announcing(text, path) };
  } catch (error) {
    warnOnce('a library that was imported is not watched', error);
    return loaded;
  }
}

export function isLibraryScript(path: string): boolean {
  return /\.m?js$/.test(path) && locate(path) !== undefined;
}

/** A library's entry says that it has run too, which is how one that goes unwatched is noticed. */
export function announcing(source: string, path: string): string {
  return append(source, path, targetAt(path)?.file.bindings ?? {});
}

export function pathOf(url: string): string | undefined {
  return url.startsWith('file:///') ? fileURLToPath(url) : undefined;
}

/** Existing lines keep their numbers. If a compiler has renamed the bindings, the new one only says that it ran. */
function append(source: string, path: string, bindings: Record<string, string>): string {
  if (source.includes(EVALUATED)) return source;
  const fields = Object.entries(bindings).map(([exported, local]) => `${exported}: ${local}`);
  const receive = (exports: string): string => `${EVALUATED}?.(${JSON.stringify(path)}, ${exports});`;
  const handOver = `const $exports = { ${fields} }; ${receive('$exports')} ({ ${fields} } = $exports);`;
  return `${withLiveDefault(source, bindings)}\n;try { ${handOver} } catch { ${receive('undefined')} }\n`;
}

/** `export default name` exports a copy, which assigning to `name` would not reach. No line moves. */
export function withLiveDefault(source: string, bindings: Readonly<Record<string, string>> | undefined): string {
  return source.replace(/^export default ([\w$]+)(?=;?\r?$)/m, (statement, name) =>
    name === bindings?.default ? `export { ${name} as default }` : statement,
  );
}
