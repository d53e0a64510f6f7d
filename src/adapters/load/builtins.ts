import { warnOnce } from '../../core/faults.js';
import type { BuiltinAdapter } from '../adapter.js';

/**
 * Patches each of Node's modules only once something has loaded it. No hook reports that on every version and for every
 * way of loading, but Node appends each module to `process.moduleLoadList`, and an append consults the array's prototype.
 */
export function hookBuiltins(adapters: readonly BuiltinAdapter[]): void {
  const log = (process as { moduleLoadList?: unknown }).moduleLoadList;
  if (!Array.isArray(log) || !log.includes(entryFor('fs'))) return adapters.forEach(patch);

  const waiting = new Map<BuiltinAdapter, unknown[]>(
    adapters.map((adapter) => [adapter, [adapter.builtin, ...(adapter.alsoWhen ?? [])].map(entryFor)]),
  );
  const onLoaded = (entry: unknown): void => {
    for (const [adapter, entries] of waiting) if (entries.includes(entry) && waiting.delete(adapter)) patch(adapter);
  };
  const listener = new Proxy(Object.getPrototypeOf(log) as object, {
    set(prototype, key, entry, receiver) {
      const isSet = Reflect.set(prototype, key, entry, receiver);
      // Patching may load more modules, and the append that is under way would then cut the list short. That is harmless.
      onLoaded(entry);
      return isSet;
    },
  });
  Object.setPrototypeOf(log, listener);
  [...log].forEach(onLoaded);
}

function entryFor(builtin: string): string {
  return `NativeModule ${builtin}`;
}

function patch(adapter: BuiltinAdapter): void {
  try {
    adapter.patch(process.getBuiltinModule(`node:${adapter.builtin}`));
  } catch (error) {
    warnOnce(`node:${adapter.builtin} is not watched`, error);
  }
}
