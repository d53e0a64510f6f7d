/** What the promise hooks leave out, from patches to the language's own functions. Each descriptor keeps its kind. */
import { types } from 'node:util';
import { observeMethod, type Observer, type Undo } from '../core/patch.js';
import { slot } from '../core/slot.js';
import { catchUp } from './context.js';
import { move, retireAfter } from './guards.js';
import { extend } from './held.js';
import type { Held, Holder, Kind, PromiseRecord } from './records.js';
import { running } from './running.js';
import { privateField, recordOf } from './stamps.js';

/** The built-ins of one `vm` context. */
export interface Realm {
  Promise: PromiseConstructor;
  /** The prototype of every async generator. */
  generators: object;
}

/** `then` asks for the species and `await` does not, which is the only difference that they show without a stack. */
export const species = { isWatched: false, wasAskedFor: false };

interface Combination {
  readonly kind: Kind;
  result: PromiseRecord | undefined;
}

/** The combinator call in progress. The hooks fill in its result, and add each step as an input. */
export const combination = slot<Combination>();

const COMBINATORS = { all: 'all', allSettled: 'allSettled', race: 'any', any: 'any' } as const;
const latestSteps = privateField<PromiseRecord>();

export function realmOf(asyncGenerator: () => AsyncGenerator, promise: Promise<unknown>): Realm {
  return { Promise: promise.constructor as never, generators: Object.getPrototypeOf(asyncGenerator).prototype };
}

/** Called before the program can keep a reference to the originals. */
export function watchCombinators({ Promise }: Realm): Undo[] {
  return Object.entries(COMBINATORS).map(([method, kind]) => observeMethod(Promise, method, combining(kind)));
}

/** It throws if the built-ins are frozen. V8 leaves its fast paths for good, so there is no point in undoing it. */
export function watchSpecies({ Promise }: Realm): void {
  const { get } = Object.getOwnPropertyDescriptor(Promise, Symbol.species)!;
  Object.defineProperty(Promise, Symbol.species, {
    get(this: unknown) {
      species.wasAskedFor = true;
      return get!.call(this);
    },
  });
  species.isWatched = true;
}

export function watchGenerators({ generators }: Realm): void {
  for (const method of ['next', 'return', 'throw']) observeMethod(generators, method, RESUMING);
}

function combining(kind: Kind): Observer<{ outer: Combination | undefined } | undefined> {
  return {
    before(_, [inputs]) {
      const outer = combination.value;
      // A generator runs code between inputs, whose own `then`s would pass for inputs. With `any`, that is harmless.
      combination.value = { kind: runsNoCode(inputs) ? kind : 'any', result: undefined };
      return { outer };
    },
    exit: ({ outer }) => void (combination.value = outer),
  };
}

function runsNoCode(inputs: unknown): boolean {
  return Array.isArray(inputs) || types.isSet(inputs) || types.isMapIterator(inputs) || types.isSetIterator(inputs);
}

/** A guard that an async generator had at a `yield` goes back to it when it is resumed. */
const RESUMING: Observer<{ parked: Holder[]; outer: Held | undefined } | undefined> = {
  before(generator) {
    const parked = Object(generator) === generator && latestSteps.get(generator)?.detail?.holders?.filter(isAtYield);
    return parked ? { parked, outer: takeBack(parked) } : undefined;
  },
  exit({ parked, outer }, promise) {
    running.held = outer;
    const step = promise && recordOf(promise);
    for (const holder of step ? parked : []) {
      move(holder, step);
      holder.hasWaited = true;
      holder.guard.claim?.progressed();
    }
  },
  after(generator, _, promise) {
    const step = recordOf(promise);
    if (step && Object(generator) === generator) latestSteps.set(generator, step);
  },
};

/** A consumer that asks again at once does so before the outcome is known. */
function isAtYield({ record, outcome }: Holder): boolean {
  return record.settled && (outcome ?? 'yielded') === 'yielded';
}

/** Puts the guards in reach of the generator's code alone. Returns what its caller held. */
function takeBack(parked: Holder[]): Held | undefined {
  catchUp();
  const outer = running.held;
  for (const holder of parked) {
    retireAfter(holder);
    running.held = extend(running.held, undefined, holder);
  }
  return outer;
}
