/**
 * How our code gets between a program and a function. Every wrapper is one stack frame, since an error shows only ten, and
 * lets through what the original throws but nothing that we do. Adapters that make claims use `intercept`, in record/.
 */
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { contained, warnOnce } from './faults.js';

// eslint-disable-next-line @typescript-eslint/no-explicit-any -- a wrapper takes whatever the original takes
export type AnyFunction = (this: any, ...args: any[]) => any;

export type Undo = () => void;

/** Each function is given the call's `this` and arguments, and the wrapper, above which a stack is captured. */
/* eslint-disable @typescript-eslint/no-explicit-any -- whatever the original takes and gives */
export interface Observer<Kept = any> {
  /** It may change `args`. */
  before?(self: any, args: any[], entry: AnyFunction): Kept;
  /** Only if the original has returned. */
  after?(self: any, args: any[], result: any, entry: AnyFunction): void;
  /** As `after`, and gives what the caller gets in place of `result`. */
  replace?(self: any, args: any[], result: any, entry: AnyFunction): unknown;
  /** Called first, whether the original has returned or thrown, if `before` has returned something. */
  exit?(kept: NonNullable<Kept>, result: any): void;
}
/* eslint-enable @typescript-eslint/no-explicit-any */

/** A function that calls `original`, and shows each call to `observer`. */
export function observed<Kept>(original: AnyFunction, observer: Observer<Kept | undefined>): AnyFunction {
  return function entry(...args) {
    let kept: Kept | undefined;
    let result: unknown;
    try {
      kept = observer.before?.(this, args, entry);
    } catch (error) {
      warnOfWrapper(original, error);
    }
    try {
      result = Reflect.apply(original, this, args);
    } finally {
      try {
        if (kept !== undefined) observer.exit?.(kept!, result);
      } catch (error) {
        warnOfWrapper(original, error);
      }
    }
    try {
      observer.after?.(this, args, result, entry);
      if (observer.replace) return observer.replace(this, args, result, entry);
    } catch (error) {
      warnOfWrapper(original, error);
    }
    return result;
  };
}

export function warnOfWrapper(original: AnyFunction, error: unknown): void {
  warnOnce(`watching ${original.name || 'a library'}() failed`, error);
}

/**
 * Shows `observer` each call of a method, if there is one, until the returned function is called. `alias` is another name
 * of that method, which is left alone if somebody has replaced it.
 */
export function observeMethod<Kept>(
  target: object,
  key: PropertyKey,
  { before, after, replace, exit }: Observer<Kept | undefined>,
  alias?: [object, PropertyKey],
): Undo {
  const descriptor = Object.getOwnPropertyDescriptor(target, key);
  const observer = { before, after, replace, exit };
  const original: unknown = Reflect.get(target, key);
  if (!patchMethod(target, key, (method) => observed(method, observer))) return () => {};
  const wrapper: unknown = Reflect.get(target, key);
  if (alias && Reflect.get(...alias) === original) Reflect.set(...alias, wrapper);
  return () => {
    // Whoever has wrapped the wrapper, or kept it, goes on calling it.
    observer.before = observer.after = observer.replace = undefined;
    if (alias && Reflect.get(...alias) === wrapper) Reflect.set(...alias, original);
    if (Object.getOwnPropertyDescriptor(target, key)?.value === wrapper) restore(target, key, descriptor);
  };
}

/** Gives a function that keeps the patches of `begin` in place until all who called it have called what it returns, once. */
export function onDemand(begin: () => Undo[]): () => Undo {
  let users = 0;
  let undos: Undo[] = [];
  return () => {
    if (users++ === 0) undos = begin();
    return () => {
      if (--users === 0) for (const undo of undos.splice(0)) undo();
    };
  };
}

/** Shows `note` each message of a diagnostics channel, with the function above which a stack is captured. */
// eslint-disable-next-line @typescript-eslint/no-explicit-any -- each channel has a shape of its own
export function observeChannel(channel: string, note: (message: any, entry: AnyFunction) => void): Undo {
  const entry: AnyFunction = contained(`watching ${channel} failed`, (message) => note(message, entry));
  subscribe(channel, entry);
  return () => void unsubscribe(channel, entry);
}

/** What `patchMethod` has done during `patchedWhole`. */
let journal: { missing: PropertyKey[]; undos: Undo[] } | undefined;

/**
 * Runs `patch`, and puts back the methods that it has replaced if it throws or looks in vain for one that `mayLack` denies.
 * A library that is half watched would have requests that never seem to end. Gives the missing method, if there is one.
 */
export function patchedWhole(patch: () => void, mayLack: (key: PropertyKey) => boolean): PropertyKey | undefined {
  const outer = journal;
  const own: typeof journal = (journal = { missing: [], undos: [] });
  let isWhole = false;
  try {
    patch();
    const missing = own.missing.find((key) => !mayLack(key));
    isWhole = missing === undefined;
    return missing;
  } finally {
    journal = outer;
    if (!isWhole) for (const undo of own.undos.reverse()) undo();
  }
}

function restore(target: object, key: PropertyKey, descriptor: PropertyDescriptor | undefined): void {
  if (descriptor) Reflect.defineProperty(target, key, descriptor);
  else Reflect.deleteProperty(target, key);
}

/**
 * Replaces a method with `wrap(original)`, which gets the original's name, length and other own properties.
 * Returns false, and changes nothing, if there is no such method or it cannot be replaced.
 */
export function patchMethod(target: object, key: PropertyKey, wrap: (original: AnyFunction) => AnyFunction): boolean {
  const original: unknown = Reflect.get(target, key);
  if (typeof original !== 'function') {
    journal?.missing.push(key);
    return false;
  }
  const wrapper = wrap(original as AnyFunction);
  for (const property of Reflect.ownKeys(original)) {
    if (property === 'prototype' || property === 'arguments' || property === 'caller') continue;
    Reflect.defineProperty(wrapper, property, Object.getOwnPropertyDescriptor(original, property)!);
  }
  const descriptor = Object.getOwnPropertyDescriptor(target, key);
  const { enumerable = false } = descriptor ?? {};
  journal?.undos.push(() => restore(target, key, descriptor));
  return Reflect.defineProperty(target, key, { value: wrapper, enumerable, writable: true, configurable: true });
}
