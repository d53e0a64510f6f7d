/** The view of this thread's own objects. What JavaScript cannot see of them comes from the inspector. */
import { readFileSync } from 'node:fs';
import type { Debugger } from 'node:inspector';
import { createRequire } from 'node:module';
import { URL } from 'node:url';
import { types } from 'node:util';
import { type StackFrame, toPath } from '../../core/stack.js';
import { clearTimeout, elapsed, setTimeout } from '../../core/timers.js';
import { frameAt } from '../frames.js';
import { type Mirror, withMirror } from '../mirror.js';
import type { AnyFunction, View } from '../view.js';

type Internals = Partial<Record<'_getActiveHandles' | '_getActiveRequests', () => unknown[]>>;

const scriptUrls = new Map<string, string>();
const locations = new WeakMap<object, StackFrame | undefined>();
let nodeTimers: { lists: object; origin: number } | undefined;

export const LIVE: View = {
  isSlow: true,
  isObject: (value): value is object => Object(value) === value && !types.isProxy(value),
  isFunction: (value): value is AnyFunction => typeof value === 'function' && !types.isProxy(value),
  isArray: (value) => !types.isProxy(value) && Array.isArray(value),
  isPromise: types.isPromise,
  own,
  ownSymbol(target, description) {
    const key = Object.getOwnPropertySymbols(target).find((symbol) => symbol.description === description);
    return key && own(target, key)?.value;
  },
  ownPrivate: (target, name) =>
    Array.isArray(target) ? undefined : withMirror((mirror) => mirror.privateField(target, name)),
  keysOf: Reflect.ownKeys,
  prototypeOf: Object.getPrototypeOf,
  itemsOf(collection) {
    if (types.isMap(collection)) return [...Map.prototype.values.call(collection)];
    if (types.isSet(collection)) return [...Set.prototype.values.call(collection)];
    return Array.isArray(collection)
      ? Array.from({ length: collection.length }, (_, index) => own(collection, index)?.value)
      : [];
  },
  // A URL's are taken from Node's class, whatever the object's own has made of them.
  callGetter: (target, key) =>
    key in URL.prototype ? Reflect.get(URL.prototype, key, target) : Reflect.get(target, key),

  locationOf,
  variablesOf,
  sourceOf,
  isResolver: (fn) => own(fn, 'name')?.value === '' && /^function \(\) \{\s*\[native code\]/.test(sourceOf(fn)),
  *files() {
    yield* [process.argv[1] ?? '', ...Object.keys(createRequire(process.execPath).cache)];
    yield* (withMirror((mirror) => mirror.activeScripts()) ?? []).map(({ url }) => toPath(url));
  },
  textOf(file) {
    try {
      return readFileSync(file, 'utf8');
    } catch {
      return '';
    }
  },

  process: () => process,
  handles: () => (process as Internals)._getActiveHandles?.() ?? [],
  requests: () => (process as Internals)._getActiveRequests?.() ?? [],
  timerLists: () => Object.values((nodeTimers ??= findTimers()).lists),
  timerCode: () => clearTimeout,
  timerOrigin: () => (nodeTimers ??= findTimers()).origin,
  nativeOf: (handle) => handle,
  hostOf: (socket) => own(socket, '_host')?.value ?? undefined,
  connectionsOf(server, which) {
    const parsers = LIVE.ownSymbol(server, 'http.server.connections') as
      Record<typeof which, () => object[]> | undefined;
    return parsers?.[which]().map((parser) => own(parser, 'socket')?.value) ?? [];
  },
};

function own(target: object, key: PropertyKey): PropertyDescriptor | undefined {
  try {
    return Object.getOwnPropertyDescriptor(target, key);
  } catch {
    // It is a variable of a scope or of a module, and has no value yet.
    return {};
  }
}

function sourceOf(fn: AnyFunction): string {
  return Function.prototype.toString.call(fn);
}

/** The first look-up in a new script costs about 1 ms per MB of heap. */
function locationOf(fn: AnyFunction): StackFrame | undefined {
  const lookUp = (mirror: Mirror): StackFrame | undefined => {
    const slots = mirror.slotsOf(fn);
    const target = mirror.valueOf(slots.get('[[TargetFunction]]'));
    if (target) return LIVE.isFunction(target) ? locationOf(target) : undefined;
    const location = slots.get('[[FunctionLocation]]')?.value as Debugger.Location | undefined;
    const name = own(fn, 'name')?.value;
    if (!location) return undefined;
    const [line, column] = [location.lineNumber + 1, (location.columnNumber ?? 0) + 1];
    return frameAt(urlOf(location.scriptId, mirror), line, column, typeof name === 'string' ? name : undefined);
  };
  if (!locations.has(fn)) locations.set(fn, withMirror(lookUp));
  return locations.get(fn);
}

function urlOf(scriptId: string, mirror: Mirror): string {
  for (const list of [mirror.activeScripts, mirror.allScripts]) {
    if (scriptUrls.has(scriptId)) break;
    for (const script of list.call(mirror)) if (script.url) scriptUrls.set(script.scriptId, script.url);
  }
  if (!scriptUrls.has(scriptId)) scriptUrls.set(scriptId, '');
  return scriptUrls.get(scriptId)!;
}

function variablesOf(fn: AnyFunction): { get(name: string): unknown } {
  const all = withMirror((mirror) => mirror.valueOf(mirror.slotsOf(fn).get('[[Scopes]]')));
  const scopes = Array.from((all ?? []) as { description: string; object: object }[]).filter(
    ({ description }) => !/^(Global|With)/.test(description),
  );
  return { get: (name) => scopes.map(({ object }) => own(object, name)).find(Boolean)?.value };
}

/** Node lists its timers nowhere in public, but every timer's methods close over the lists. */
function findTimers(): { lists: object; origin: number } {
  const timer = setTimeout(() => {}, 1);
  const origin = elapsed() - Number(own(timer, '_idleStart')?.value ?? 0);
  clearTimeout(timer);
  return { lists: variablesOf(timer.refresh).get('timerListMap') ?? {}, origin };
}
