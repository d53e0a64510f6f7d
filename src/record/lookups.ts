/** Two things that the promise hooks leave out, and that V8 gives away by looking up a property. */
import { patchMethod } from '../core/patch.js';
import { recordOf } from './promise.js';
import { decide } from './running.js';

export const NativePromise = (async () => {})().constructor as PromiseConstructor;

const PROTOTYPE = NativePromise.prototype;
const describe = Object.getOwnPropertyDescriptor;
let plainThen: PropertyDescriptor | undefined;

/** `then` asks for the species and `await` does not, which is the only difference that they show. */
export const lookups = { species: false };

/** Returns what undoes the costly part. */
export function watchLookups(): () => void {
  Object.defineProperty(NativePromise, Symbol.species, {
    get(this: unknown) {
      lookups.species = true;
      return this;
    },
  });
  watchThen();
  return unwatchThen;
}

/** `return promise` reads its `then` at once, but reaches the hooks a microtask later, after the caller's `await`. */
function watchThen(): void {
  const found = describe(PROTOTYPE, 'then')!;
  if (!found.writable) return;
  plainThen = found;
  Reflect.defineProperty(PROTOTYPE, 'then', { get: getThen, set: setThen });
}

function unwatchThen(): void {
  if (describe(PROTOTYPE, 'then')!.get === getThen) Reflect.defineProperty(PROTOTYPE, 'then', plainThen!);
}

function getThen(this: object): unknown {
  // `await` reads the `then` of a subclass's promise halfway through, which must not decide it.
  const record = Object.getPrototypeOf(this) === PROTOTYPE ? recordOf(this) : undefined;
  if (record !== undefined && !record.isOut) {
    decide();
    record.isOut = true;
  }
  return plainThen!.value;
}

/** What assigning to the plain property would have done. */
function setThen(this: object, value: unknown): void {
  Reflect.defineProperty(this, 'then', { value, writable: true, configurable: true, enumerable: this !== PROTOTYPE });
}

/**
 * Libraries copy `then` from its descriptor's `value`, as execa does, so they must never be shown the accessor. This is
 * called before the program can keep a reference to the original functions.
 */
export function hideLookups(): void {
  const disguise = (found?: PropertyDescriptor): PropertyDescriptor | undefined =>
    found?.get === getThen ? { ...plainThen } : found;
  for (const owner of [Object, Reflect]) {
    patchMethod(owner, 'getOwnPropertyDescriptor', (original) => (target: unknown, key: unknown) => {
      const found = original(target, key) as PropertyDescriptor | undefined;
      return target === PROTOTYPE ? disguise(found) : found;
    });
  }
  patchMethod(Object, 'getOwnPropertyDescriptors', (original) => (target: unknown) => {
    const found = original(target) as Record<string, PropertyDescriptor | undefined>;
    if (target === PROTOTYPE && found.then) found.then = disguise(found.then);
    return found;
  });
  // For one that was kept all the same: by this convention, the ES shims look past an accessor.
  Object.assign(getThen, { originalValue: PROTOTYPE.then });
}
