import { warnOnce } from '../core/faults.js';
import { type AnyFunction, patchMethod } from '../core/patch.js';
import { shared } from '../core/shared.js';
import { tracker } from '../record/tracker.js';

const patched = shared('patched', () => new WeakSet<object>());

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

/** One call from the program into a library. */
export class Call<Self> {
  readonly self: Self;
  // eslint-disable-next-line @typescript-eslint/no-explicit-any -- whatever the program passed
  readonly args: any[];
  /** The function that the program called. A stack is captured above it. */
  readonly entry: AnyFunction;
  state: 'new' | 'entered' | 'returned' = 'new';
  result: unknown;
  readonly #original: AnyFunction;

  constructor(self: Self, args: unknown[], original: AnyFunction, entry: AnyFunction) {
    this.self = self;
    this.args = args;
    this.entry = entry;
    this.#original = original;
  }

  /** Calls the library, as part of the caller's code. */
  proceed<R>(args: unknown[] = this.args): R {
    this.state = 'entered';
    this.result = Reflect.apply(this.#original, this.self, args);
    this.state = 'returned';
    return this.result as R;
  }

  /** Calls the library, whose promises, timers and listeners then pass for neither the user's nor a way out. */
  quietly<R>(args: unknown[] = this.args): R {
    return tracker.quietly(this.proceed, this, [args]) as R;
  }
}

export type Around<Self> = (call: Call<Self>) => unknown;

/**
 * Routes a function's calls through `around`, which proceeds at most once, while a watchdog is running.
 * What the library throws reaches the program. What `around` throws does not: the call goes ahead unwatched.
 */
export function intercepted<Self>(original: AnyFunction, around: Around<Self>): AnyFunction {
  return function entry(this: Self, ...args: unknown[]): unknown {
    if (!tracker.isStarted()) return Reflect.apply(original, this, args);
    const call = new Call(this, args, original, entry);
    try {
      return around(call);
    } catch (error) {
      if (call.state === 'entered') throw error;
      warnOnce(`watching ${original.name || 'a library'}() failed`, error);
      return call.state === 'returned' ? call.result : Reflect.apply(original, this, args);
    }
  };
}

/** Intercepts each of the named methods that `target` has. */
export function intercept<Self>(target: object, methods: Record<PropertyKey, Around<Self>>): void {
  for (const method of Reflect.ownKeys(methods)) {
    patchMethod(target, method, (original) => intercepted(original, methods[method]!));
  }
}

/**
 * As `intercept`, for objects that are made for each request and have a state each. They share their wrappers, since
 * making one takes microseconds.
 */
export function sharedInterceptor<Self extends object, State>(
  methods: Record<string, (call: Call<Self>, state: State) => unknown>,
): (target: Self, state: State) => void {
  const states = new WeakMap<Self, State>();
  const shares = Object.entries(methods).map(([key, around]) => ({
    key,
    around,
    wrappers: new WeakMap<AnyFunction, AnyFunction>(),
    withState(call: Call<Self>): unknown {
      const state = states.get(call.self);
      return state === undefined ? call.proceed() : around(call, state);
    },
  }));
  return (target, state) => {
    const isFirstState = !states.has(target);
    if (isFirstState) states.set(target, state);
    for (const { key, around, wrappers, withState } of shares) {
      const original = Reflect.get(target, key) as AnyFunction;
      if (!isFirstState || Object.hasOwn(target, key) || typeof original !== 'function') {
        intercept<Self>(target, { [key]: (call) => around(call, state) });
        continue;
      }
      let value = wrappers.get(original);
      if (!value) wrappers.set(original, (value = disguised(intercepted(original, withState), original)));
      Reflect.defineProperty(target, key, { value, writable: true, configurable: true });
    }
  };
}
