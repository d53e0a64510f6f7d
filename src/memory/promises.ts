/** Decodes suspended functions and pending promises, and what each promise will resume or settle. */
import type { Code, Functions } from './functions.js';
import { isPointer, type Objects, type Tagged, WORD } from './objects.js';

/** One subscription to a promise: an `await` or a `then`. */
export interface Step {
  promise: Tagged;
  /** The suspended function that it resumes. */
  waiter?: Tagged;
  at?: Suspension;
  /** The function that `then` was given for a result. */
  handler?: Tagged;
  /** The promise that is settled after that. */
  next?: Tagged;
  /** That promise has been settled already, as a race is by its winner. */
  isTooLate?: boolean;
  /** The program has the `resolve` of that promise, so something else may settle it first. */
  isByHand?: boolean;
}

/** Where a function is suspended. Equal ones are the same object. */
export interface Suspension {
  code: Code;
  position: number;
}

const GENERATOR = { fn: 24, context: 32, receiver: 40, offset: 48, continuation: 64, registers: 72, result: 80 };
const ARRAY_ITERATOR = { array: 24, index: 32, size: 48 };
const PROMISE = { reactions: 24, flags: 32 };
const REQUEST_PROMISE = 32;
const STATUS_MASK = 3;
const FIRST_SLOT = 2;
/** The language's own closures, such as `resolve`, keep few variables. */
const MAX_BUILTIN_SLOTS = 8;
const MAX_REACTIONS = 1 << 20;
const MAX_VALUES = 64;

/** Whether the promise at `index` of a scan is pending. */
export function looksPending(halves: Uint32Array, index: number): boolean {
  return (halves[index + PROMISE.flags / 4 + 1]! & STATUS_MASK) === 0;
}

/** Whether the async function at `index` of a scan is suspended. One that runs or has finished has no continuation. */
export function looksSuspended(halves: Uint32Array, index: number): boolean {
  return halves[index + GENERATOR.continuation / 4] === 0 && (halves[index + GENERATOR.continuation / 4 + 1]! | 0) >= 0;
}

export class Promises {
  readonly #objects: Objects;
  readonly #functions: Functions;
  readonly #suspensions = new Map<Code, Map<number, Suspension | undefined>>();

  constructor(objects: Objects, functions: Functions) {
    this.#objects = objects;
    this.#functions = functions;
  }

  isPromise(value: Tagged): boolean {
    return this.#objects.typeOf(value) === this.#objects.types.JSPromise;
  }

  isPending(value: Tagged): boolean {
    return this.isPromise(value) && (this.#objects.integer(value, PROMISE.flags) & STATUS_MASK) === 0;
  }

  /** A generator, an async function or an async generator, whose types are in a row. */
  isGenerator(value: Tagged): boolean {
    return Math.abs(this.#objects.typeOf(value) - this.#objects.types.JSAsyncFunctionObject) <= 1;
  }

  /** Nothing unless all of it is in order, since the remains of a dead one may point at newer objects. */
  suspensionOf(generator: Tagged): Suspension | undefined {
    const [objects, functions] = [this.#objects, this.#functions];
    if (!this.isGenerator(generator) || objects.integer(generator, GENERATOR.continuation) < 0) return undefined;
    const fn = this.functionOf(generator);
    const code = functions.codeOf(fn);
    const [own, around] = [objects.field(generator, GENERATOR.context), functions.contextOf(fn)];
    const isInItsScope =
      own === around || functions.scopesFrom(own).some((scope) => objects.element(scope, 1) === around);
    if (!code || !isInItsScope) return undefined;
    const offset = objects.integer(generator, GENERATOR.offset);
    const known = this.#suspensions.get(code) ?? this.#suspensions.set(code, new Map()).get(code)!;
    if (!known.has(offset)) {
      const position = functions.positionAt(code, offset);
      known.set(offset, position === undefined ? undefined : { code, position });
    }
    return known.get(offset);
  }

  functionOf(generator: Tagged): Tagged {
    return this.#objects.field(generator, GENERATOR.fn);
  }

  /** Whether the function was written inside a promise's executor, or anything else whose own scope has a resolver. */
  isMadeForAPromise(generator: Tagged): boolean {
    const [scope, outer] = this.#functions.scopesFrom(this.#functions.contextOf(this.functionOf(generator)));
    const slots = outer ? [...this.#functions.variablesIn(scope!).values()] : [];
    return slots.some((slot) => this.promiseSettledBy(this.#functions.slot(scope!, slot)));
  }

  /** The promise that an async function returned, or that an async generator's consumer was given. */
  resultOf(generator: Tagged): Tagged | undefined {
    const objects = this.#objects;
    const result = objects.field(generator, GENERATOR.result);
    const isRequest = objects.typeOf(result) === objects.types.AsyncGeneratorRequest;
    const promise = isRequest ? objects.field(result, REQUEST_PROMISE) : result;
    return this.isPending(promise) ? promise : undefined;
  }

  /** A suspended function's receiver, parameters and variables, and the variables of the function around it. */
  valuesOf(generator: Tagged): Tagged[] {
    const objects = this.#objects;
    return [
      objects.field(generator, GENERATOR.receiver),
      ...this.registersOf(generator),
      ...this.#valuesAround(objects.field(generator, GENERATOR.context)),
    ];
  }

  /** The same for a function that is not running, such as a callback of `then`. */
  valuesOfClosure(fn: Tagged): Tagged[] {
    return this.#objects.isFunction(fn) ? this.#valuesAround(this.#functions.contextOf(fn)) : [];
  }

  /** Its parameters, and the variables that no closure shares. */
  registersOf(generator: Tagged): Tagged[] {
    return this.#objects.elements(this.#objects.field(generator, GENERATOR.registers), MAX_VALUES);
  }

  /** How far a `for...of` has got, if `value` is the iterator of an array. */
  positionOfIterator(value: Tagged): unknown {
    const objects = this.#objects;
    const isIterator = objects.isObject(value) && objects.sizeOfInstances(objects.mapOf(value)) === ARRAY_ITERATOR.size;
    const isOfArray =
      isIterator && objects.typeOf(objects.field(value, ARRAY_ITERATOR.array)) === objects.types.JSArray;
    return isOfArray ? objects.primitive(objects.field(value, ARRAY_ITERATOR.index)) : undefined;
  }

  /** The promise that `fn` settles, if it is a `resolve` or a `reject`, or stands for an element of `Promise.all`. */
  promiseSettledBy(fn: Tagged): Tagged | undefined {
    const objects = this.#objects;
    for (const value of this.#builtinSlots(fn)) {
      const promise = objects.typeOf(value) === objects.types.PromiseCapability ? objects.field(value, WORD) : value;
      if (this.isPromise(promise)) return promise;
    }
    return undefined;
  }

  /** It holds what the language's own closures share, such as the promise of a `resolve` and its `reject`. */
  isBuiltinContext(value: Tagged): boolean {
    const objects = this.#objects;
    return (
      objects.isContext(value) &&
      objects.lengthOf(value) <= MAX_BUILTIN_SLOTS &&
      this.#functions.variablesIn(value).size === 0
    );
  }

  stepsOf(promise: Tagged): Step[] {
    const objects = this.#objects;
    const steps: Step[] = [];
    const isReaction = (value: Tagged): boolean => objects.typeOf(value) === objects.types.PromiseReaction;
    const seen = new Set<Tagged>();
    let reaction = this.isPending(promise) ? objects.field(promise, PROMISE.reactions) : 0;
    while (isReaction(reaction) && !seen.has(reaction) && seen.size < MAX_REACTIONS) {
      seen.add(reaction);
      // In newer V8s the embedder's data comes before the link to the next reaction.
      const first = objects.field(reaction, WORD);
      const link = first === 0 || isReaction(first) ? WORD : 2 * WORD;
      const step = this.#stepOf(
        promise,
        objects.field(reaction, link + 2 * WORD),
        objects.field(reaction, link + 3 * WORD),
      );
      if (step) steps.push(step);
      reaction = objects.field(reaction, link);
    }
    return steps;
  }

  #stepOf(promise: Tagged, handler: Tagged, derived: Tagged): Step | undefined {
    const objects = this.#objects;
    const waiter = this.isGenerator(handler) ? handler : this.#builtinSlots(handler)[0];
    if (waiter !== undefined && this.isGenerator(waiter)) {
      const next = this.resultOf(waiter);
      const at = next && this.suspensionOf(waiter);
      return at ? { promise, waiter, at, next } : undefined;
    }
    const settled = this.promiseSettledBy(handler);
    if (settled && !this.isPending(settled)) return { promise, isTooLate: true };
    if (settled) return { promise, next: settled, isByHand: !this.#isLanguagesOwn(handler) };
    // Newer V8s take the promise out of a resolver that has been called.
    const slots = this.#builtinSlots(handler);
    if (slots.length > 0 && slots.every((slot) => objects.typeOf(slot) === objects.types.Oddball))
      return { promise, isTooLate: true };
    const next = objects.typeOf(derived) === objects.types.PromiseCapability ? objects.field(derived, WORD) : derived;
    const step: Step = { promise, next: this.isPending(next) ? next : undefined };
    if (!this.#functions.codeOf(handler)) return step;
    // Compiled `async` code is a generator that a handler drives, beside the `resolve` of its result.
    const values = this.#valuesAround(this.#functions.contextOf(handler));
    const generator = values.find((value) => objects.typeOf(value) === objects.types.JSAsyncFunctionObject - 1);
    const result = generator && values.map((value) => this.promiseSettledBy(value)).find(Boolean);
    const at = result && this.isPending(result) && this.suspensionOf(generator);
    if (at) return { promise, waiter: generator, at, next: result };
    return { ...step, handler };
  }

  /**
   * Whether the language made this function for itself, to pass a result on or for a combinator. The last variable of a
   * `resolve` tells V8 whether to report its call to a debugger, which is so only for those that the program is given.
   */
  #isLanguagesOwn(settler: Tagged): boolean {
    const objects = this.#objects;
    const slots = this.#builtinSlots(settler);
    const isOfCombinator = slots.some((value) => objects.typeOf(value) === objects.types.PromiseCapability);
    return isOfCombinator || objects.primitive(slots.at(-1)!) === false;
  }

  /** The variables of the two innermost scopes, unless one is a module's, which all its functions share. */
  #valuesAround(context: Tagged): Tagged[] {
    const functions = this.#functions;
    return functions
      .scopesFrom(context)
      .slice(0, -1)
      .slice(0, 2)
      .flatMap((scope) => {
        const length = Math.min(this.#objects.lengthOf(scope) - FIRST_SLOT, MAX_VALUES);
        return Array.from({ length }, (_, index) => functions.slot(scope, FIRST_SLOT + index));
      });
  }

  /** What one of the language's own closures holds. */
  #builtinSlots(fn: Tagged): Tagged[] {
    const objects = this.#objects;
    const context = this.#functions.contextOf(fn);
    if (!objects.isContext(context) || objects.lengthOf(context) > MAX_BUILTIN_SLOTS || this.#functions.codeOf(fn))
      return [];
    const slots: Tagged[] = [];
    for (let index = FIRST_SLOT; index < objects.lengthOf(context); index++)
      slots.push(objects.element(context, index));
    return slots.filter(isPointer);
  }
}
