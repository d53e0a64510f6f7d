/** File operations and DNS look-ups that will call back. One that gave a promise shows as the await of that. */
import type { HandleFact } from '../snapshot/facts.js';
import { type Locator, variablesOf } from './functions.js';
import { classNameOf, isFunction, isObject, peek, view } from './peek.js';

const KINDS = new Map<string | undefined, HandleFact['kind']>([
  ['FSReqCallback', 'file'],
  ['GetAddrInfoReqWrap', 'lookup'],
]);
/** The oldest come first, and each costs a look into a closure. */
const MAX_OPERATIONS = 50;
const MAX_REQUESTS = 1000;

export function activeOperations(): object[] {
  return view().requests().slice(0, MAX_REQUESTS).filter(isOperation).slice(0, MAX_OPERATIONS);
}

export function isOperation(subject: unknown): subject is object {
  return isObject(subject) && KINDS.has(classNameOf(subject)) && !isFunction(peek(subject, 'resolve'));
}

export function operationFact(operation: object, locator: Locator): HandleFact {
  const done = peek(operation, 'oncomplete');
  // Node keeps the callback on the request, or wraps it in a closure.
  const variables = variablesOf(done);
  const wrapped = ['cb', 'callback'].map((name) => variables.get(name));
  const callbacks = [peek(operation, 'context', 'callback'), peek(operation, 'callback'), done, ...wrapped];
  return { kind: KINDS.get(classNameOf(operation))!, stack: [], callback: locator.locateBest(callbacks) };
}
