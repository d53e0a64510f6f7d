const registry = new Map<string, unknown>();

/** Calls `create` once for each key. */
export function shared<T>(key: string, create: () => T): T {
  if (!registry.has(key)) registry.set(key, create());
  return registry.get(key) as T;
}
