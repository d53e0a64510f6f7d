const registry = ((globalThis as Record<symbol, Map<string, unknown> | undefined>)[
  Symbol.for('futurelock.shared.v2')
] ??= new Map());

/**
 * State that every copy of the package in this thread shares, so that two copies feed one watchdog.
 * Another copy may have made it: never test what it holds with `instanceof`.
 */
export function shared<T>(key: string, create: () => T): T {
  if (!registry.has(key)) registry.set(key, create());
  return registry.get(key) as T;
}
