import { warnOnce } from '../core/faults.js';
import { type AnyFunction, patchMethod } from '../core/patch.js';
import type { Slot } from '../core/slot.js';
import { intercept, type Interceptor } from '../record/index.js';

const patched = new WeakSet<object>();

/** True only once for each object, across copies of the package: a load hook and `track` may both reach it. */
export function isFirstPatch(target: object): boolean {
  return !patched.has(target) && Boolean(patched.add(target));
}

/** As `intercept`, unless `target` has been patched. */
export function interceptOnce<Self>(target: object, methods: Record<PropertyKey, Interceptor<Self>>): void {
  if (isFirstPatch(target)) intercept(target, methods);
}

export function isPatched(target: object): boolean {
  return patched.has(target);
}

/** Gives `wrapper` the name, length and other own properties of `original`, for a function that is no method. */
export function disguised(wrapper: AnyFunction, original: AnyFunction): AnyFunction {
  const holder = { original };
  patchMethod(holder, 'original', () => wrapper);
  return holder.original;
}

/** The library's own prototype of an instance, which may belong to the user's subclass: the last that has `method`. */
export function basePrototype(instance: object, method: PropertyKey): object | undefined {
  let base;
  for (let link = Object.getPrototypeOf(instance); link; link = Object.getPrototypeOf(link)) {
    if (Object.hasOwn(link, method)) base = link;
  }
  return base;
}

export function hasMethods(instance: object, ...methods: string[]): boolean {
  return methods.every((method) => typeof Reflect.get(instance, method) === 'function');
}

/** An adapter's `track`, for the instances of one class: they inherit `method`, and have each of `members` too. */
export function trackClass(
  patch: (prototype: object) => void,
  method: string,
  ...members: string[]
): (instance: object) => object | undefined {
  return (instance) => {
    const prototype = members.every((member) => member in instance) ? basePrototype(instance, method) : undefined;
    if (prototype) patch(prototype);
    return prototype && instance;
  };
}

/** A stand-in for `Class` that shows `onMade` each new instance, with the function above which is the line that made it. */
export function observedClass<Made extends object>(
  Class: new (...args: never[]) => Made,
  onMade: (made: Made, args: unknown[], above: AnyFunction) => void,
): typeof Class {
  const construct = (_: unknown, args: unknown[], Subclass: object): Made => {
    const isDirect = Subclass === watched;
    const made: Made = Reflect.construct(Class, args, isDirect ? Class : (Subclass as typeof Class));
    try {
      onMade(made, args, isDirect ? construct : (Subclass as AnyFunction));
    } catch (error) {
      warnOnce(`watching ${Class.name} failed`, error);
    }
    return made;
  };
  const watched: typeof Class = new Proxy<typeof Class>(Class, { construct });
  return watched;
}

/** Empties a slot that an outer call has filled, so that only one of the calls inside it gets the value. */
export function takeFrom<T>(slot: Slot<T>): T | undefined {
  const { value } = slot;
  slot.value = undefined;
  return value;
}
