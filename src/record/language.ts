/** What the promise hooks leave out, from patches to the language's own functions. Each descriptor keeps its kind. */
import { types } from 'node:util';
import { type AnyFunction, patchMethod } from '../core/patch.js';
import { catchUp } from './context.js';
import { move, retireAfter } from './guards.js';
import { extend } from './held.js';
import type { Holder, Kind, PromiseRecord } from './records.js';
import { running } from './running.js';
import { privateField, recordOf } from './stamps.js';

/** The built-ins of one `vm` context. */
export interface Realm {
  Promise: PromiseConstructor;
  /** The prototype of every async generator. */
  generators: object;
}

export const seen = {
  /** `then` asks for the species and `await` does not, which is the only difference that they show. */
  species: false,
  /** The combinator call in progress. The hooks fill in its result, and add each step as an input. */
  combinator: undefined as Kind | undefined,
  combined: undefined as PromiseRecord | undefined,
};

const COMBINATORS = { all: 'all', allSettled: 'allSettled', race: 'any', any: 'any' } as const;
const latestSteps = privateField<PromiseRecord>();

export function realmOf(asyncGenerator: () => AsyncGenerator, promise: Promise<unknown>): Realm {
  return { Promise: promise.constructor as never, generators: Object.getPrototypeOf(asyncGenerator).prototype };
}

/** Called before the program can keep a reference to the originals. */
export function watchCombinators({ Promise }: Realm): void {
  for (const [method, kind] of Object.entries(COMBINATORS)) patchMethod(Promise, method, combining(kind));
}

/** It throws if the built-ins are frozen. */
export function watchThenAndGenerators({ Promise, generators }: Realm): void {
  const { get } = Object.getOwnPropertyDescriptor(Promise, Symbol.species)!;
  Object.defineProperty(Promise, Symbol.species, {
    get(this: unknown) {
      seen.species = true;
      return get!.call(this);
    },
  });
  for (const method of ['next', 'return', 'throw']) patchMethod(generators, method, resuming);
}

function combining(kind: Kind): (original: AnyFunction) => AnyFunction {
  return (original) =>
    function (inputs: unknown) {
      const { combinator, combined } = seen;
      // A generator runs code between inputs, whose own `then`s would pass for inputs. With `any`, that is harmless.
      seen.combinator = runsNoCode(inputs) ? kind : 'any';
      seen.combined = undefined;
      try {
        return original.call(this, inputs);
      } finally {
        seen.combinator = combinator;
        seen.combined = combined;
      }
    };
}

function runsNoCode(inputs: unknown): boolean {
  return Array.isArray(inputs) || types.isSet(inputs) || types.isMapIterator(inputs) || types.isSetIterator(inputs);
}

/** A guard that an async generator had at a `yield` goes back to it when it is resumed. */
function resuming(original: AnyFunction): AnyFunction {
  return function (value) {
    if (typeof this !== 'object' || this === null) return original.call(this, value);
    const parked = latestSteps.get(this)?.detail?.holders?.filter(isAtYield);
    const outer = parked && takeBack(parked);
    const promise = original.call(this, value) as Promise<unknown>;
    const step = recordOf(promise);
    if (parked) running.held = outer;
    if (step === undefined) return promise;
    for (const holder of parked ?? []) {
      move(holder, step);
      holder.hasWaited = true;
      holder.guard.claim?.progressed();
    }
    latestSteps.set(this, step);
    return promise;
  };
}

/** A consumer that asks again at once does so before the outcome is known. */
function isAtYield({ record, outcome }: Holder): boolean {
  return record.settled && (outcome ?? 'yielded') === 'yielded';
}

/** Puts the guards in reach of the generator's code alone. Returns what its caller held. */
function takeBack(parked: Holder[]): typeof running.held {
  catchUp();
  const outer = running.held;
  for (const holder of parked) {
    retireAfter(holder);
    running.held = extend(running.held, undefined, holder);
  }
  return outer;
}
