import { warnOnce } from '../../core/faults.js';
import { patchedWhole } from '../../core/patch.js';
import type { BuiltinAdapter } from '../adapter.js';

const { moduleLoadList: log = [] } = process as { moduleLoadList?: unknown[] };
/** Each adapter whose module has yet to load, and the entries in `log` that would say it has. */
const waiting = new Map<BuiltinAdapter, unknown[]>();
const arrayPrototype = Object.getPrototypeOf(log) as object;
const listener = new Proxy(Object.create(arrayPrototype) as object, {
  set(prototype, key, entry, receiver) {
    const isSet = Reflect.set(prototype, key, entry, receiver);
    // Patching may load more modules, and the append that is under way would then cut the list short. That is harmless.
    onLoaded(entry);
    return isSet;
  },
});

/**
 * Patches each of Node's modules only once something has loaded it. No hook reports that on every version and for every
 * way of loading, but Node appends each module to `process.moduleLoadList`, and an append consults the array's prototype.
 */
export function hookBuiltins(adapters: readonly BuiltinAdapter[]): void {
  if (!hasNodeLoaded('fs')) return adapters.forEach(patch);
  for (const adapter of adapters) waiting.set(adapter, [adapter.builtin, ...(adapter.alsoWhen ?? [])].map(entryFor));
  Object.setPrototypeOf(log, listener);
  [...new Set([...waiting.values()].flat())].filter((entry) => log.includes(entry)).forEach(onLoaded);
}

function onLoaded(entry: unknown): void {
  for (const [adapter, entries] of waiting) if (entries.includes(entry) && waiting.delete(adapter)) patch(adapter);
  if (waiting.size === 0) Object.setPrototypeOf(log, arrayPrototype);
}

export function hasNodeLoaded(builtin: string): boolean {
  return log.includes(entryFor(builtin));
}

function entryFor(builtin: string): string {
  return `NativeModule ${builtin}`;
}

function patch(adapter: BuiltinAdapter): void {
  try {
    // Node's methods vary with its version. This also keeps them apart from those of a library that is being patched.
    patchedWhole(
      () => adapter.patch(process.getBuiltinModule(`node:${adapter.builtin}`)),
      () => true,
    );
  } catch (error) {
    warnOnce(`node:${adapter.builtin} is not watched`, error);
  }
}
