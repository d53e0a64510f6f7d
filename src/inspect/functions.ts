/** Where a function is defined, and what it closes over. */
import type { Debugger } from 'node:inspector';
import { isLibraryFile, type StackFrame } from '../core/call-site.js';
import { frameAt } from './frames.js';
import { type Mirror, withMirror } from './mirror.js';
import { type AnyFunction, isFunction, isObject, itemsOf, peek, peekString } from './peek.js';

/** Each look-up costs about 0.3 ms. */
const EXACT_LOOKUPS = 300;
const LOOKUPS_PER_SOURCE = 20;
const MAX_CALLEES = 3;

const scriptUrls = new Map<string, string>();
const locations = new WeakMap<object, StackFrame | undefined>();

/** Where `fn` is defined, unless that is in Node or in us. The first look-up in a new script costs about 1 ms per MB of heap. */
export function locationOf(fn: unknown): StackFrame | undefined {
  if (!isFunction(fn)) return undefined;
  if (!locations.has(fn))
    locations.set(
      fn,
      withMirror((mirror) => lookUp(fn, mirror)),
    );
  return locations.get(fn);
}

function lookUp(fn: AnyFunction, mirror: Mirror): StackFrame | undefined {
  const slots = mirror.slotsOf(fn);
  if (slots.has('[[TargetFunction]]')) return locationOf(mirror.valueOf(slots.get('[[TargetFunction]]')));
  const location = slots.get('[[FunctionLocation]]')?.value as Debugger.Location | undefined;
  if (!location) return undefined;
  const url = urlOf(location.scriptId, mirror);
  return frameAt(url, location.lineNumber + 1, (location.columnNumber ?? 0) + 1, peekString(fn, 'name'));
}

function urlOf(scriptId: string, mirror: Mirror): string {
  for (const list of [mirror.activeScripts, mirror.allScripts]) {
    if (scriptUrls.has(scriptId)) break;
    for (const script of list.call(mirror)) if (script.url) scriptUrls.set(script.scriptId, script.url);
  }
  if (!scriptUrls.has(scriptId)) scriptUrls.set(scriptId, '');
  return scriptUrls.get(scriptId)!;
}

/** Locates many functions in bounded time. Past a few hundred, closures with the same source share a look-up. */
export class Locator {
  #lookups = 0;
  readonly #bySource = new Map<string, { location: StackFrame | undefined; lookups: number }>();

  locate(fn: unknown): StackFrame | undefined {
    if (!isFunction(fn) || isResolver(fn)) return undefined;
    if (locations.has(fn)) return locations.get(fn);
    const source = sourceOf(fn);
    const known = this.#bySource.get(source);
    if (known && (this.#lookups >= EXACT_LOOKUPS || known.lookups >= LOOKUPS_PER_SOURCE)) return known.location;
    this.#lookups++;
    const location = locationOf(fn);
    this.#bySource.set(source, { location, lookups: (known?.lookups ?? 0) + 1 });
    return location;
  }

  /** The first of `functions` that is the user's, or else the first that is a library's. */
  locateBest(functions: readonly unknown[]): StackFrame | undefined {
    const found = functions.flatMap((fn) => this.locate(fn) ?? []);
    return found.find(({ file }) => !isLibraryFile(file)) ?? found[0];
  }
}

/** The variables that `fn` can see, but for globals. An inner one hides an outer one of the same name. */
export function variablesOf(fn: unknown): Map<string, unknown> {
  const variables = new Map<string, unknown>();
  if (!isFunction(fn)) return variables;
  const scopes = withMirror((mirror) => mirror.valueOf(mirror.slotsOf(fn).get('[[Scopes]]')));
  for (const scope of itemsOf(scopes).reverse()) {
    if (/^(Global|With)/.test(peekString(scope, 'description') ?? '')) continue;
    const values = peek(scope, 'object') as object;
    for (const name of Object.keys(values)) variables.set(name, peek(values, name));
  }
  return variables;
}

/** The functions that settle a promise and that `fn` is, or refers to, directly or through `depth` other closures. */
export function resolversOf(fn: AnyFunction, depth = 0): AnyFunction[] {
  if (isResolver(fn)) return [fn];
  // Closures share their scopes, so a variable that is in sight may be another function's.
  const words = new Set(sourceOf(fn).match(/[\p{ID_Continue}$]+/gu));
  const used = [...variablesOf(fn)].flatMap(([name, value]) => (words.has(name) ? [value] : []));
  const members = depth > 0 ? used.flatMap((value) => [...words].map((word) => ownValue(value, word))) : [];
  const functions = [...used, ...members].filter(isFunction);
  const resolvers = functions.filter(isResolver);
  if (resolvers.length > 0 || depth === 0) return resolvers;
  return functions.slice(0, MAX_CALLEES).flatMap((callee) => resolversOf(callee, depth - 1));
}

function ownValue(target: unknown, key: string): unknown {
  const isPlain = isObject(target) && Object.getPrototypeOf(target) === Object.prototype;
  return isPlain && Object.hasOwn(target, key) ? peek(target, key) : undefined;
}

/** Whether `fn` looks like the `resolve` or `reject` of a promise: native, and without a name. */
export function isResolver(fn: AnyFunction): boolean {
  return peek(fn, 'name') === '' && /^function \(\) \{\s*\[native code\]/.test(sourceOf(fn));
}

export function sourceOf(fn: AnyFunction): string {
  return Function.prototype.toString.call(fn);
}
