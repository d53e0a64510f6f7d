/** Who could end a wait: follows pointers back from a promise to its resolver, and on to whatever keeps that. */
import { HIDDEN } from '../../core/built-names.js';
import type { StackFrame } from '../../core/stack.js';
import { ARRAY_START, SYMBOL, type Tagged, WORD } from '../../memory/objects.js';
import type { Reference, Referrers } from '../../memory/referrers.js';
import type { ResolverHolder } from '../../snapshot/facts.js';
import { apiOf } from '../frames.js';
import { wordsOf } from '../functions.js';
import { classNameOf, hasOwn, isFunction, peek } from '../peek.js';
import { ProgramText } from '../program-text.js';
import type { BytesView } from './view.js';

/** The search for the holders of one kind of wait. */
export interface Search {
  promises: Tagged[];
  /** The functions that await them, and so cannot be what ends the wait. */
  waiters: Set<Tagged>;
  resolvers: Tagged[];
  holder?: ResolverHolder;
  /** The function of Node's that made the promise. */
  api?: string;
  /** Those that have a resolver among their listeners. */
  emitters: object[];
  /** The instances of the program's classes that hold a resolver, nearest first. */
  owners: object[];
}

/** An object that leads to a resolver, and what was passed on the way from there. */
interface Trail {
  object: Tagged;
  /** For a scope: which of its variables. */
  variable?: string;
  /** The object before, which is the value of a field if this one only stores an object's fields. */
  from?: Tagged;
  callback?: StackFrame;
  isEntry?: boolean;
  /** Of fields and variables. The search goes one further than the first, for the list that it may be in. */
  named: number;
}

const MAX_STEPS = 14;
const MAX_TRAILS = 60;
const MAX_NAMED = 3;

export function findHolders(view: BytesView, referrers: Referrers, searches: Search[]): void {
  const { objects, promises } = view.heap;
  const holdersOf = (targets: Tagged[]): Tagged[] =>
    targets.flatMap((target) => referrers.of(target).map(({ holder }) => holder));
  if (!referrers.find(searches.flatMap((search) => search.promises))) return;
  const contexts = searches.map((search) =>
    holdersOf(search.promises).filter((holder) => promises.isBuiltinContext(holder)),
  );
  if (!referrers.find(contexts.flat())) return;
  const text = new ProgramText();
  let fronts = searches.map((search, index) => {
    const isResolver = (fn: Tagged): boolean =>
      objects.isFunction(fn) && search.promises.includes(promises.promiseSettledBy(fn)!);
    search.resolvers = [...new Set(holdersOf(contexts[index]!).filter(isResolver))];
    const trails = search.resolvers.slice(0, MAX_TRAILS / 10).map((object): Trail => ({ object, named: 0 }));
    return { search, trails, seen: new Set<Tagged>() };
  });
  for (let steps = 0; steps < MAX_STEPS && fronts.length > 0; steps++) {
    if (!referrers.find(fronts.flatMap(({ trails }) => trails.map(({ object }) => object)))) return;
    for (const front of fronts) {
      const next = front.trails.flatMap((trail) =>
        referrers.of(trail.object).flatMap((each) => follow(view, text, trail, each, front.search) ?? []),
      );
      front.trails = next
        .filter(({ object }) => !front.seen.has(object) && front.seen.add(object))
        .slice(0, MAX_TRAILS);
    }
    fronts = fronts.filter(
      ({ search, trails }) => trails.length > 0 && search.emitters.length === 0 && !search.holder?.isEntry,
    );
  }
}

/** Notes what a reference says of the holder, and gives the trail to go on with, if there is more to learn. */
function follow(
  view: BytesView,
  text: ProgramText,
  trail: Trail,
  { holder, offset }: Reference,
  search: Search,
): Trail | undefined {
  const { objects, functions, promises } = view.heap;
  const { callback, isEntry, named, variable } = trail;
  const onward: Trail = { object: holder, from: trail.object, callback, isEntry, named };
  const note = (found: Omit<ResolverHolder, 'callback' | 'isEntry'>): void => {
    if (!search.holder || (isEntry && !search.holder.isEntry)) search.holder = { ...found, callback, isEntry };
  };

  const scopes = variable === undefined ? [] : functions.scopesFrom(trail.object);
  const depth = scopes.findIndex((scope) => functions.variablesIn(scope).has(variable!));
  // A list, or a variable of a module, outlives the call that filled it.
  const isKept = depth >= 0 && (isEntry || depth === scopes.length - 1);

  if (promises.isGenerator(holder)) {
    const suspension = search.waiters.has(holder) ? undefined : promises.suspensionOf(holder);
    // It may only share the scope of a variable.
    const fn = view.valueOf(promises.functionOf(holder));
    const isUsed = variable === undefined || (isFunction(fn) && wordsOf(fn).includes(variable));
    const at = isUsed && suspension && view.linkAt(suspension).frame;
    if (at) note(isKept ? { kind: 'variable', name: variable, at } : { kind: 'function', at });
    return undefined;
  }
  if (objects.isContext(holder)) {
    const slot = (offset - ARRAY_START) / WORD;
    // An inner scope sees the same variable.
    const name = variable ?? [...functions.variablesIn(holder)].find(([, index]) => index === slot)?.[0];
    return name === undefined ? undefined : { ...onward, variable: name };
  }
  const object = view.valueOf(holder);
  if (variable !== undefined) {
    if (!isFunction(object) || !wordsOf(object).includes(variable)) return undefined;
    const at = view.locationOf(object);
    if (isKept && at) return void note({ kind: 'variable', name: variable, at });
    const script = functions.codeOf(holder)?.script.name ?? '';
    if (!callback && script.startsWith('node:')) {
      search.api ??= apiOf(
        script,
        scopes
          .slice(0, -1)
          .map((scope) => functions.scopeNameOf(scope))
          .findLast(Boolean),
      );
    }
    return { ...onward, callback: callback ?? at };
  }
  if (objects.typeOf(holder) === objects.types.PromiseReaction) return callback && void note({ kind: 'then' });
  if (!view.isObject(object)) {
    const isStore = objects.isArrayOfValues(holder) || objects.typeOf(holder) === objects.types.PropertyArray;
    return isStore || functions.isCell(holder) ? onward : undefined;
  }

  // A timer is found from the other end, and a settled promise only passed the resolver on.
  if (hasOwn(object, '_onTimeout') || view.isPromise(object)) return undefined;
  const properties = objects.propertiesOf(holder);
  const key = [...properties.keys()].find((each) => [trail.object, trail.from].includes(properties.get(each)));
  if (key === '_events') return void search.emitters.push(object);
  // Every module can be reached from the cache of `require`, which says nothing.
  if (key === 'exports' && hasOwn(object, 'loaded')) return undefined;
  const className = classNameOf(object);
  if (isFunction(object)) return onward;
  if (key === undefined || objects.isDictionaryMap(objects.mapOf(holder))) return { ...onward, isEntry: true };
  const maker = peek(object, 'constructor');
  const at = isFunction(maker) ? view.locationOf(maker) : undefined;
  if (!at) return onward;
  search.owners.push(object);
  const name = text.event(key.replace(SYMBOL, ''), [at]);
  note({ kind: 'field', name: name === HIDDEN ? undefined : name, owner: className, at });
  return named + 1 < MAX_NAMED ? { ...onward, named: named + 1 } : undefined;
}
