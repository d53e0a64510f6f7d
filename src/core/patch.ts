// eslint-disable-next-line @typescript-eslint/no-explicit-any -- a wrapper takes whatever the original takes
export type AnyFunction = (this: any, ...args: any[]) => any;

/**
 * Replaces a method with `wrap(original)`, which gets the original's name, length and other own properties.
 * Returns false, and changes nothing, if there is no such method or it cannot be replaced.
 */
export function patchMethod(target: object, key: PropertyKey, wrap: (original: AnyFunction) => AnyFunction): boolean {
  const original: unknown = Reflect.get(target, key);
  if (typeof original !== 'function') return false;
  const wrapper = wrap(original as AnyFunction);
  for (const property of Reflect.ownKeys(original)) {
    if (property === 'prototype' || property === 'arguments' || property === 'caller') continue;
    Reflect.defineProperty(wrapper, property, Object.getOwnPropertyDescriptor(original, property)!);
  }
  const { enumerable = false } = Object.getOwnPropertyDescriptor(target, key) ?? {};
  return Reflect.defineProperty(target, key, { value: wrapper, enumerable, writable: true, configurable: true });
}
