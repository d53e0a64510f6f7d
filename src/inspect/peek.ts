/** Reads of live objects that run none of the program's code: no getter, and no trap of a proxy. */
import { types } from 'node:util';

export type AnyFunction = (...args: never[]) => unknown;

export function isObject(value: unknown): value is object {
  return Object(value) === value && !types.isProxy(value);
}

export function isFunction(value: unknown): value is AnyFunction {
  return typeof value === 'function' && !types.isProxy(value);
}

/** The value at the end of a path of data properties, own or inherited. */
export function peek(start: unknown, ...path: PropertyKey[]): unknown {
  return path.reduce(dataProperty, start);
}

function dataProperty(target: unknown, key: PropertyKey): unknown {
  try {
    for (let link = target; isObject(link); link = Object.getPrototypeOf(link)) {
      const descriptor = Object.getOwnPropertyDescriptor(link, key);
      if (descriptor) return descriptor.value;
    }
  } catch {
    // It is a variable of a scope or of a module, and has no value yet.
  }
  return undefined;
}

export function peekNumber(start: unknown, ...path: PropertyKey[]): number | undefined {
  const value = peek(start, ...path);
  return typeof value === 'number' ? value : undefined;
}

export function peekString(start: unknown, ...path: PropertyKey[]): string | undefined {
  const value = peek(start, ...path);
  return typeof value === 'string' ? value : undefined;
}

export function peekObject(start: unknown, ...path: PropertyKey[]): object | undefined {
  const value = peek(start, ...path);
  return isObject(value) ? value : undefined;
}

/** The value under the own symbol with this description. Node and undici keep their state under such keys. */
export function peekSymbol(target: unknown, description: string): unknown {
  if (!isObject(target)) return undefined;
  const key = Object.getOwnPropertySymbols(target).find((symbol) => symbol.description === description);
  return key && peek(target, key);
}

/** The elements of an array or a Set, or the values of a Map. Anything else has none. */
export function itemsOf(collection: unknown): unknown[] {
  if (types.isMap(collection)) return [...Map.prototype.values.call(collection)];
  if (types.isSet(collection)) return [...Set.prototype.values.call(collection)];
  if (!isObject(collection) || !Array.isArray(collection)) return [];
  return Array.from({ length: collection.length }, (_, index) => peek(collection, index));
}

/** The values of an object's own data properties. */
export function valuesOf(target: unknown): unknown[] {
  return isObject(target) ? Object.keys(target).map((key) => peek(target, key)) : [];
}

export function classNameOf(target: unknown): string | undefined {
  return peekString(target, 'constructor', 'name') || undefined;
}

/** Whether a class of this name is in the prototype chain. Asking by name loads none of Node's modules. */
export function isKindOf(target: unknown, className: string): boolean {
  for (let link = target; isObject(link); link = Object.getPrototypeOf(link)) {
    if (peek(Object.getOwnPropertyDescriptor(link, 'constructor')?.value, 'name') === className) return true;
  }
  return false;
}

/** An emitter's listeners for one event, as they were given to `on` or `once`. */
export function listenersOf(emitter: unknown, event: string | symbol): AnyFunction[] {
  const stored = peek(emitter, '_events', event);
  return (isFunction(stored) ? [stored] : itemsOf(stored))
    .map((listener) => peek(listener, 'listener') ?? listener)
    .filter(isFunction);
}

export function eventNamesOf(emitter: unknown): (string | symbol)[] {
  return Reflect.ownKeys(peekObject(emitter, '_events') ?? {});
}
