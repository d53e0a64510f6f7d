/** Reads of a heap that run none of the program's code: no getter, and no trap of a proxy. */
import { LIVE } from './live/view.js';
import type { AnyFunction, View } from './view.js';

export type { AnyFunction };

let current: View = LIVE;

export function view(): View {
  return current;
}

/** For a synchronous piece of work. */
export function withView<T>(other: View, work: () => T): T {
  const before = current;
  current = other;
  try {
    return work();
  } finally {
    current = before;
  }
}

export function isObject(value: unknown): value is object {
  return view().isObject(value);
}

export function isFunction(value: unknown): value is AnyFunction {
  return view().isFunction(value);
}

/** The value at the end of a path of data properties, own or inherited. */
export function peek(start: unknown, ...path: PropertyKey[]): unknown {
  return path.reduce(dataProperty, start);
}

function dataProperty(target: unknown, key: PropertyKey): unknown {
  for (let link = target; isObject(link); link = view().prototypeOf(link)) {
    const property = view().own(link, key);
    if (property) return property.value;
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
  return isObject(target) ? view().ownSymbol(target, description) : undefined;
}

export function peekPrivate(target: unknown, name: string): unknown {
  return isObject(target) ? view().ownPrivate(target, name) : undefined;
}

export function hasOwn(target: object, key: string): boolean {
  return view().own(target, key) !== undefined;
}

/** The elements of an array or a Set, or the values of a Map. Anything else has none. */
export function itemsOf(collection: unknown): unknown[] {
  return isObject(collection) ? view().itemsOf(collection) : [];
}

export function keysOf(target: unknown): (string | symbol)[] {
  return isObject(target) ? view().keysOf(target) : [];
}

/** The values of an object's own data properties. */
export function valuesOf(target: unknown, most?: number): unknown[] {
  return keysOf(target)
    .slice(0, most)
    .map((key) => peek(target, key));
}

export function classNameOf(target: unknown): string | undefined {
  return peekString(target, 'constructor', 'name') || undefined;
}

/** Whether a class of this name is in the prototype chain. Asking by name loads none of Node's modules. */
export function isKindOf(target: unknown, className: string): boolean {
  for (let link = target; isObject(link); link = view().prototypeOf(link)) {
    if (peek(view().own(link, 'constructor')?.value, 'name') === className) return true;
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
