import { inspect, types } from 'node:util';

/** What a promise that had a guard settled with. */
export type Outcome = 'carries' | 'yielded' | 'empty' | 'threw';

const MAX_DEPTH = 2;
const MAX_KEYS = 32;

/** It reads own data properties only, so no getter or trap of the user's runs. */
export function outcomeOf(value: unknown, guard: unknown): Outcome {
  if (mayCarry(value, guard, MAX_DEPTH)) return 'carries';
  return isPlain(value) && ownValue(value, 'done') === false && Object.hasOwn(value, 'value') ? 'yielded' : 'empty';
}

/** `inspect` is the only way to look inside a promise without subscribing, which would hide an unhandled rejection. */
export function isRejected(promise: Promise<unknown>): boolean {
  const text = inspect(promise, { depth: 0, customInspect: false, showProxy: true, colors: false, maxStringLength: 0 });
  return /^[^{]*\{\s*<rejected>/.test(text);
}

/** A closure may have captured the guard; a class's own functions are more often bound methods. */
function mayCarry(value: unknown, guard: unknown, depth: number): boolean {
  if (typeof value === 'function') return true;
  if (typeof value !== 'object' || value === null) return false;
  if (value === guard) return true;
  if (depth === 0 || types.isProxy(value) || ArrayBuffer.isView(value)) return false;
  const isData = isPlain(value) || Array.isArray(value);
  return keysOf(value).some((key) => {
    const inner = ownValue(value, key);
    return isData ? mayCarry(inner, guard, depth - 1) : guard !== undefined && inner === guard;
  });
}

function keysOf(value: object): PropertyKey[] {
  if (Array.isArray(value)) return Array.from({ length: Math.min(value.length, MAX_KEYS) }, (_, index) => index);
  return Reflect.ownKeys(value).slice(0, MAX_KEYS);
}

function isPlain(value: unknown): value is object {
  return (
    typeof value === 'object' &&
    value !== null &&
    !types.isProxy(value) &&
    Object.getPrototypeOf(value) === Object.prototype
  );
}

function ownValue(object: object, key: PropertyKey): unknown {
  return Object.getOwnPropertyDescriptor(object, key)?.value;
}
