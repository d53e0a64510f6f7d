import { type AnyFunction, patchMethod } from '../core/patch.js';

const patched = new WeakSet<object>();

/** True only once for each object, across copies of the package: a load hook and `track` may both reach it. */
export function isFirstPatch(target: object): boolean {
  return !patched.has(target) && Boolean(patched.add(target));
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
