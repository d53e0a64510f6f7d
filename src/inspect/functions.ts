/** Where a function is defined, and what it closes over. */
import { isLibraryFile, type StackFrame } from '../core/stack.js';
import { type AnyFunction, classNameOf, isFunction, isObject, view } from './peek.js';

/** Each look-up of a live function costs about 0.3 ms. */
const EXACT_LOOKUPS = 300;
const LOOKUPS_PER_SOURCE = 20;
const MAX_CALLEES = 3;
const MAX_SOURCES = 1000;

const words = new Map<string, string[]>();

/** Locates many functions in bounded time. Past a few hundred, live closures with the same source share a look-up. */
export class Locator {
  #lookups = 0;
  readonly #located = new Set<AnyFunction>();
  readonly #bySource = new Map<string, { location: StackFrame | undefined; lookups: number }>();

  locate(fn: unknown): StackFrame | undefined {
    if (!isFunction(fn) || view().isResolver(fn)) return undefined;
    if (!view().isSlow || this.#located.has(fn)) return view().locationOf(fn);
    const source = view().sourceOf(fn);
    const known = this.#bySource.get(source);
    if (known && (this.#lookups >= EXACT_LOOKUPS || known.lookups >= LOOKUPS_PER_SOURCE)) return known.location;
    this.#lookups++;
    this.#located.add(fn);
    const location = view().locationOf(fn);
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
export function variablesOf(fn: unknown): { get(name: string): unknown } {
  return isFunction(fn) ? view().variablesOf(fn) : new Map();
}

/** The names that a function's text has. Closures share their scopes, so a variable that is in sight may be another's. */
export function wordsOf(fn: AnyFunction): string[] {
  const source = view().sourceOf(fn);
  if (words.size >= MAX_SOURCES) words.clear();
  if (!words.has(source)) words.set(source, [...new Set(source.match(/[\p{ID_Continue}$]+/gu))]);
  return words.get(source)!;
}

/** The functions that settle a promise and that `fn` is, or refers to, directly or through `depth` other closures. */
export function resolversOf(fn: AnyFunction, depth = 0): AnyFunction[] {
  if (view().isResolver(fn)) return [fn];
  const [names, variables] = [wordsOf(fn), view().variablesOf(fn)];
  const used = names.map((name) => variables.get(name)).filter(isObject);
  const records = depth > 0 ? used.filter((value) => classNameOf(value) === 'Object') : [];
  const members = records.flatMap((record) => names.map((name) => view().own(record, name)?.value));
  const functions = [...used, ...members].filter(isFunction);
  const resolvers = functions.filter((each) => view().isResolver(each));
  if (resolvers.length > 0 || depth === 0) return resolvers;
  return functions.slice(0, MAX_CALLEES).flatMap((callee) => resolversOf(callee, depth - 1));
}
