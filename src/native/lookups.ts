/** Two things that the promise hooks leave out, and that V8 gives away by looking up a property. */
import { patchMethod } from '../core/patch.js';
import { recordOf } from './record.js';
import { decide } from './running.js';

export const NativePromise = (async () => {})().constructor as PromiseConstructor;

/** `then` asks for the species and `await` does not, which is the only difference that they show. */
export const lookups = { species: false };

export function watchLookups(): void {
  Object.defineProperty(NativePromise, Symbol.species, {
    get(this: unknown) {
      lookups.species = true;
      return this;
    },
  });
  watchThen(NativePromise.prototype);
}

/** `return promise` reads its `then` at once, but reaches the hooks a microtask later, after the caller's `await`. */
function watchThen(prototype: Promise<unknown>): void {
  const plain = Object.getOwnPropertyDescriptor(prototype, 'then')!;
  const { value: then, writable } = plain;
  if (!writable) return;
  Reflect.defineProperty(prototype, 'then', {
    get(this: object) {
      // `await` reads the `then` of a subclass's promise halfway through, which must not decide it.
      const record = Object.getPrototypeOf(this) === prototype ? recordOf(this) : undefined;
      if (record !== undefined && !record.isOut) {
        decide();
        record.isOut = true;
      }
      return then;
    },
    // What assigning to the plain property would have done.
    set(this: object, value: unknown) {
      Reflect.defineProperty(this, 'then', { value, writable, configurable: true, enumerable: this !== prototype });
    },
  });
  describeAsBefore(prototype, plain);
}

/** Libraries that make an object thenable, as execa does, copy `then` from its descriptor's `value`. */
function describeAsBefore(prototype: object, plain: PropertyDescriptor): void {
  const { get } = Object.getOwnPropertyDescriptor(prototype, 'then')!;
  for (const owner of [Object, Reflect]) {
    patchMethod(owner, 'getOwnPropertyDescriptor', (original) => (target: unknown, key: unknown) => {
      const found = original(target, key) as PropertyDescriptor | undefined;
      return target === prototype && found?.get === get ? { ...plain } : found;
    });
  }
  patchMethod(Object, 'getOwnPropertyDescriptors', (original) => (target: unknown) => {
    const found = original(target) as Record<string, PropertyDescriptor>;
    if (target === prototype && found.then?.get === get) found.then = { ...plain };
    return found;
  });
}
