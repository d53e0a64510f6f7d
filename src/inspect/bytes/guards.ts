/** Finds who has a guard. If only stuck functions, and the library that lent it, can reach it, nothing else can release it. */
import { isOwnFile } from '../../core/call-site.js';
import { isLibraryFile, packageOf } from '../../core/stack.js';
import type { Tagged } from '../../memory/objects.js';
import type { Referrers } from '../../memory/referrers.js';
import type { GuardAnswer, GuardAnswers, Inputs } from '../own-process.js';
import { hasOwn, isFunction, isObject, itemsOf, peek, peekNumber, peekPrivate, peekString, valuesOf } from '../peek.js';
import { poolsIn } from '../pools.js';
import { addTo, type Awaits } from './awaits.js';
import { Holdings } from './marks.js';
import { addressOf, type BytesView, CLAIM, IDENTITY, QUESTION } from './view.js';

export type InputsOf = (promises: Tagged[]) => Inputs | undefined;

/** `reading` is the object on the heap that has the `GuardQuestion`s. */
export function answerAboutGuards(
  view: BytesView,
  awaits: Awaits,
  referrers: Referrers,
  reading: object | undefined,
  inputsOf: InputsOf,
): GuardAnswers {
  const questions = itemsOf(peek(reading, 'guards')).filter(isObject);
  if (questions.length === 0) return {};
  const { functions, promises } = view.heap;
  // A read holds what it asks about.
  const isOurs = (object: Tagged): boolean =>
    peek(view.valueOf(object), QUESTION) !== undefined ||
    (promises.isGenerator(object) && isOwnFile(functions.codeOf(promises.functionOf(object))?.script.name ?? ''));
  const guards = new Map(
    view.filter(() => true).map((each) => [peekPrivate(each, IDENTITY) ?? peekPrivate(each, CLAIM), each]),
  );
  const pools = poolsIn(view).map(({ subject }) => subject);
  const isOpen = questions.some((question) => !hasOwn(question, 'holders'));
  const having = isOpen ? resultsOfFunctionsWith(view, awaits, new Set(guards.values())) : undefined;
  const answers: GuardAnswers = {};
  const asked = questions.flatMap((question) => {
    const guard = guards.get(peekNumber(question, 'identity') ?? peek(question, 'claim') ?? NaN);
    if (!guard) return [];
    const holders = itemsOf(peek(question, 'holders')).filter(isObject);
    const found = hasOwn(question, 'holders') ? undefined : (having!.get(guard) ?? []);
    const answer: GuardAnswer = (answers[peekString(question, 'id')!] = { inputs: found && inputsOf(found) });
    if (found?.length && !answer.inputs) return [];
    const inLine = (found ?? resultsWith(view, holders)).flatMap((promise) => awaits.functionsInLineWith(promise));
    const stuck = new Set([...holders.map(addressOf), ...inLine]);
    // A connection is also wherever its own `release` is.
    const methods = isFunction(guard)
      ? []
      : valuesOf(guard)
          .filter(isFunction)
          .filter((each) => view.sourceOf(each) !== '');
    const targets = [guard, ...methods].map(addressOf);
    const isLibrarys = isFunction(guard) || peekPrivate(guard, CLAIM) ? () => false : lenderOf(view, guard, pools);
    const search = {
      answer,
      mayBeLost: found?.length === 0,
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
  for (const [index, { answer, isHeld, mayBeLost }] of asked.entries()) {
    // A program that throws a lock's guard away may mean to call the lock's own `release()`.
    if (sealed[index] && (isHeld || mayBeLost)) answer.reach = isHeld ? 'stuck functions' : 'nobody';
  }
  return answers;
}

/** The promises of the suspended functions that have one of `records` on them. */
function resultsWith(view: BytesView, records: object[]): Tagged[] {
  const results = view.thread.asyncFunctions.flatMap((each) => view.heap.promises.resultOf(each) ?? []);
  return results.filter((promise) => records.includes(peekPrivate(view.valueOf(promise), '#record') as object));
}

/**
 * For each of `guards`, the promises of the user's suspended functions that have it, directly or in a field. If there are
 * none, those of a library's, such as the one that runs a transaction.
 */
function resultsOfFunctionsWith(view: BytesView, { steps }: Awaits, guards: Set<unknown>): Map<unknown, Tagged[]> {
  const [users, libraries] = [new Map<unknown, Tagged[]>(), new Map<unknown, Tagged[]>()];
  const holdings = new Holdings(view, guards);
  for (const { waiter, at, next } of steps) {
    const frame = at && view.linkAt(at).frame;
    if (!frame || isOwnFile(frame.file)) continue;
    for (const guard of holdings.in(view.heap.promises.valuesOf(waiter!)))
      addTo(isLibraryFile(frame.file) ? libraries : users, guard, next!);
  }
  return new Map([...libraries, ...users]);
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
