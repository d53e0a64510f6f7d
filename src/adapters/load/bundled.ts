/**
 * A bundle has no files to hook as they load, so futurelock/bundler ends a known library's files with a line that
 * offers it to us. The offers wait in a list, which does nothing until a watchdog starts.
 */
import type { Exports } from '../adapter.js';
import { patchModule } from './commonjs.js';
import { RECEIVER, receiver, withLiveDefault } from './epilogue.js';
import { type Copy, copyOf } from './packages.js';
import { applyPatch, noteEvaluated, noteLate, targetIn } from './targets.js';

/** `read` and `write` reach the file's `module.exports`, or else the bindings that its adapter names. */
type Offer = [label: string, inner?: string, read?: () => Exports, write?: (exports: Exports) => void];

const REMEDY = "Import futurelock/register on the entry's first line, preload it, or use track().";

/** What the label of each offer from `library` starts with. It outlasts minifying. */
export function labelOf(library: string): string {
  return `futurelock:${library}@`;
}

/** No line of `source` moves. */
export function withOffer(source: string, { library, version, files }: Copy, inner: string): string {
  const file = files?.[inner];
  const offer = [labelOf(library) + version, ...(file ? [inner] : [])].map((text) => JSON.stringify(text));
  if (file?.bindings) {
    const bindings = Object.entries(file.bindings);
    const fields = (entries: string[][]): string => `{ ${entries.map((entry) => entry.join(': ')).join(', ')} }`;
    // A bundler refuses an assignment to a constant or an import.
    const assignable = bindings.filter(([, local]) => isAssignable(local, source));
    offer.push(`() => (${fields(bindings)})`, `($exports) => { (${fields(assignable)} = $exports); }`);
  } else if (file) {
    // Naming `module` alone keeps a bundler from renaming or dropping its exports.
    offer.push("() => Reflect.get(module, 'exports')", "($exports) => { Reflect.set(module, 'exports', $exports); }");
  }
  return `${withLiveDefault(source, file?.bindings)}\n;(globalThis[Symbol.for('${RECEIVER}')] ||= []).push([${offer.join(', ')}]);\n`;
}

export function receiveBundledFiles(): void {
  const waiting = receiver();
  // Another version of the package has taken them.
  if (!Array.isArray(waiting)) return;
  const value = { evaluated: waiting.evaluated, push: (offer: Offer) => accept(offer, false) };
  Object.defineProperty(globalThis, Symbol.for(RECEIVER), { value, enumerable: false, configurable: true });
  for (const offer of waiting) accept(offer, true);
}

function accept([label, inner = '', read, write]: Offer, isLate: boolean): void {
  const [, library, version = ''] = /^futurelock:(.+)@(.+)$/.exec(label) ?? [];
  const copy = copyOf(library, version);
  const target = copy && targetIn(copy, inner);
  noteEvaluated(copy);
  if (!target || !read || !write) return;
  try {
    const module = { exports: read() };
    if (target.file.bindings) applyPatch(target, module.exports, isLate);
    else patchModule(module, target, isLate);
    write(module.exports);
  } catch {
    // It lacks a binding that its adapter names, which `noteEvaluated` reports.
    return;
  }
  if (isLate) noteLate(target, REMEDY);
}

function isAssignable(name: string, source: string): boolean {
  return new RegExp(String.raw`\b(?:class|function|let|var)[\s*]+${name.replaceAll('$', '\\$')}(?![\w$])`).test(source);
}
