/** An ES module's exports can be replaced only from inside, so it gets one more line, which hands them to its adapter. */
import type { Exports } from '../adapter.js';
import { applyPatch, type Target, targetAt } from './targets.js';

const RECEIVER = 'futurelock.evaluated.v1';
const reached = new Set<string>();

export function receiveEpilogues(): void {
  const receive = (path: string, exports: Exports): void => {
    const target = targetAt(path);
    reached.add(path);
    if (target) applyPatch(target, exports);
  };
  Object.defineProperty(globalThis, Symbol.for(RECEIVER), { value: receive, configurable: true });
}

export function hasEpilogueRun(path: string): boolean {
  return reached.has(path);
}

/** Existing lines keep their numbers. If a compiler has renamed the bindings, the new one does nothing. */
export function withEpilogue(source: string, path: string, { file }: Target): string {
  if (!file.bindings || source.includes(RECEIVER)) return source;
  const fields = Object.entries(file.bindings).map(([exported, local]) => `${exported}: ${local}`);
  const receive = `globalThis[Symbol.for('${RECEIVER}')](${JSON.stringify(path)}, $exports)`;
  return `${source}\n;try { const $exports = { ${fields} }; ${receive}; ({ ${fields} } = $exports); } catch {}\n`;
}
