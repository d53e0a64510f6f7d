/** Ties waits to the objects that the process has marked, such as its requests, and tells one round of a loop from the next. */
import { hashOf } from '../../core/hash.js';
import { isLibraryFile } from '../../core/stack.js';
import type { Tagged } from '../../memory/objects.js';
import type { Step } from '../../memory/promises.js';
import type { WaitFact } from '../../snapshot/facts.js';
import { classNameOf, valuesOf } from '../peek.js';
import { sampleOf } from '../view.js';
import type { Awaits, Leaf } from './awaits.js';
import type { BytesView } from './view.js';

const FUNCTIONS_PER_LEAF = 40;
const LEAVES_PER_WAIT = 1000;
const MAX_PROMISES = 100;
const MAX_FIELDS = 60;

export class Marks {
  readonly #view: BytesView;
  readonly #awaits: Awaits;
  readonly #indexes: Map<object, number>;
  readonly #holdings: Holdings;

  /** `indexes` has the number of each marked object. */
  constructor(view: BytesView, awaits: Awaits, indexes: Map<object, number>) {
    this.#view = view;
    this.#awaits = awaits;
    this.#indexes = indexes;
    this.#holdings = new Holdings(view, indexes);
  }

  /** The marked objects that are a promise of these chains, or that their functions hold, directly or in a field. */
  of(leaves: Leaf[]): Pick<WaitFact, 'marks' | 'state' | 'states'> {
    const states = new Map<number, number>();
    let all = 0;
    for (const { step, below } of sampleOf(leaves, this.#indexes.size > 0 ? LEAVES_PER_WAIT : 1)) {
      const functions = [step.waiter ?? [], this.#awaits.functionsAbove([step.next ?? 0], FUNCTIONS_PER_LEAF)].flat();
      const state = hashOf(functions.map((each) => this.#variablesOf(each)).join());
      const held = this.#indexes.size > 0 ? this.#heldBy(functions, step) : [];
      const marks = this.#holdings.in([...below, ...held]).map((mark) => this.#indexes.get(mark)!);
      for (const mark of marks) states.set(mark, ((states.get(mark) ?? 0) + state) | 0);
      all = (all + state) | 0;
    }
    return { state: all, ...(states.size > 0 && { marks: [...states.keys()], states: [...states.values()] }) };
  }

  /** A handler that returns its promise has finished. Then only the framework's callback for that promise has the request. */
  #heldBy(functions: Tagged[], { handler, next }: Step): Tagged[] {
    const { promises } = this.#view.heap;
    const results = new Set(
      [next, ...functions.map((each) => promises.resultOf(each))].filter((each) => each !== undefined),
    );
    const handlers = handler ? [handler] : [];
    for (const promise of results) {
      for (const step of results.size < MAX_PROMISES ? promises.stepsOf(promise).slice(0, MAX_PROMISES) : []) {
        if (step.handler) handlers.push(step.handler);
        if (step.next) results.add(step.next);
      }
    }
    return [
      ...results,
      ...functions.flatMap((each) => promises.valuesOf(each)),
      ...handlers.flatMap((each) => promises.valuesOfClosure(each)),
    ];
  }

  /** Addresses change as objects are moved, so this is the counters, ids and rows that a function of the user's has at hand. */
  #variablesOf(waiter: Tagged): unknown[] {
    const view = this.#view;
    const { promises } = view.heap;
    const suspension = promises.suspensionOf(waiter);
    const frame = suspension && view.linkAt(suspension).frame;
    if (!frame || isLibraryFile(frame.file)) return [];
    const values = promises.registersOf(waiter).flatMap((address) => {
      const value = view.valueOf(address);
      const position = promises.positionOfIterator(address);
      return position ?? (classNameOf(value) === 'Object' ? valuesOf(value, MAX_FIELDS) : [value]);
    });
    return values.filter((value) => !view.isObject(value));
  }
}

/** Tells which of some objects are among a function's values, or in a field of one. */
export class Holdings {
  readonly #found = new Map<Tagged, object[]>();

  constructor(
    readonly view: BytesView,
    readonly wanted: { has(object: object): boolean },
  ) {}

  in(addresses: Tagged[]): object[] {
    return [...new Set(addresses.flatMap((address) => (address ? this.#inOne(address) : [])))];
  }

  #inOne(address: Tagged): object[] {
    if (!this.#found.has(address)) {
      const value = this.view.valueOf(address);
      const near = [value, ...valuesOf(value, MAX_FIELDS)] as object[];
      this.#found.set(
        address,
        near.filter((each) => this.wanted.has(each)),
      );
    }
    return this.#found.get(address)!;
  }
}
