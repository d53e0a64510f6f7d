/** Proves that only stuck functions, and the library that lent it, can reach a guard. Then nothing else can release it. */
import { isOwnFile } from '../../core/call-site.js';
import { packageOf } from '../../core/stack.js';
import type { Tagged } from '../../memory/objects.js';
import type { Referrers } from '../../memory/referrers.js';
import { hasOwn, isFunction, isObject, itemsOf, peek, peekNumber, peekPrivate, peekString, valuesOf } from '../peek.js';
import { poolsIn } from '../pools.js';
import type { Awaits } from './awaits.js';
import { addressOf, type BytesView, CLAIM, IDENTITY, QUESTION } from './view.js';

/** `reading` is the object on the heap that has the `GuardQuestion`s. Gives the ids of those that are proved. */
export function sealedGuards(
  view: BytesView,
  awaits: Awaits,
  referrers: Referrers,
  reading: object | undefined,
): string[] {
  const questions = itemsOf(peek(reading, 'guards'));
  if (questions.length === 0) return [];
  const { functions, promises } = view.heap;
  const readings = new Set(view.filter((each) => hasOwn(each, QUESTION)).map(addressOf));
  // A read holds what it asks about.
  const isOurs = (object: Tagged): boolean =>
    readings.has(object) ||
    (promises.isGenerator(object) && isOwnFile(functions.codeOf(promises.functionOf(object))?.script.name ?? ''));
  const guards = new Map(
    view.filter(() => true).map((each) => [peekPrivate(each, IDENTITY) ?? peekPrivate(each, CLAIM), each]),
  );
  const pools = poolsIn(view).map(({ subject }) => subject);
  const asked = questions.flatMap((question) => {
    const guard = guards.get(peekNumber(question, 'identity') ?? peek(question, 'claim') ?? NaN);
    if (!guard) return [];
    const holders = itemsOf(peek(question, 'holders')).filter(isObject);
    const stuck = new Set([...holders.map(addressOf), ...functionsOf(view, awaits, holders)]);
    // A connection is also wherever its own `release` is.
    const methods = isFunction(guard)
      ? []
      : valuesOf(guard)
          .filter(isFunction)
          .filter((each) => view.sourceOf(each) !== '');
    const targets = [guard, ...methods].map(addressOf);
    const isLibrarys = isFunction(guard) || peekPrivate(guard, CLAIM) ? () => false : lenderOf(view, guard, pools);
    const search = {
      id: peekString(question, 'id')!,
      targets,
      isHeld: false,
      isKeeper(object: Tagged): boolean {
        search.isHeld ||= stuck.has(object);
        return stuck.has(object) || isOurs(object) || isLibrarys(object);
      },
    };
    return search;
  });
  const sealed = referrers.areSealed(asked);
  // A program that throws its guard away may mean to call the lock's own `release()`.
  return asked.filter(({ isHeld }, index) => isHeld && sealed[index]).map(({ id }) => id);
}

/** The suspended functions that have one of `records` on their promise, and those that can only go on when they do. */
function functionsOf(view: BytesView, awaits: Awaits, records: object[]): Tagged[] {
  const results = view.thread.asyncFunctions.flatMap((each) => view.heap.promises.resultOf(each) ?? []);
  const isHolders = (promise: Tagged): boolean =>
    records.includes(peekPrivate(view.valueOf(promise), '#record') as object);
  return results.filter(isHolders).flatMap((promise) => awaits.functionsInLineWith(promise));
}

/** The pool, the parts of the connection, and the functions of their packages. A wrapper is not among them: the user may hold it. */
function lenderOf(view: BytesView, guard: object, pools: object[]): (object: Tagged) => boolean {
  const packageWith = (fn: unknown): string | undefined => {
    const file = isFunction(fn) && view.heap.objects.isFunction(addressOf(fn)) ? view.locationOf(fn)?.file : undefined;
    return file?.includes('node_modules') ? packageOf(file) : undefined;
  };
  const classesOf = (object: unknown): unknown[] =>
    isObject(object) ? [view.own(object, 'constructor')?.value, ...classesOf(view.prototypeOf(object))] : [];
  const packages = new Set([guard, ...pools].flatMap(classesOf).flatMap((each) => packageWith(each) ?? []));
  const isOfPackage = (fn: unknown): boolean => packages.has(packageWith(fn)!);
  const parts = valuesOf(guard).filter((part) => !isFunction(part) && classesOf(part).some(isOfPackage));
  const own = new Set<unknown>([...pools, ...parts]);
  return (object) => own.has(view.valueOf(object)) || isOfPackage(view.valueOf(object));
}
