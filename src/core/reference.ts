import { type Link, List } from './list.js';
import { Allowance } from './site-budget.js';
import { setTimeout } from './timers.js';

const STRONG_FOR_MS = 50;

const weakAtOnce = new Allowance(10_000, 0.1);
const strong = new List<Reference<object>>();
let isSweepDue = false;

/**
 * A weak reference to something that is probably short-lived. V8's young collector treats a `WeakRef` as strong, so one
 * for each request would move every request into the old heap. Under load this is a plain reference at first, and is
 * usually dropped before it needs to be weak.
 */
export class Reference<T extends object> implements Link<Reference<object>> {
  before: Reference<object> | undefined = undefined;
  after: Reference<object> | undefined = undefined;
  #target: T | undefined = undefined;
  #weak: WeakRef<T> | undefined = undefined;

  constructor(target: T) {
    if (weakAtOnce.take()) {
      this.#weak = new WeakRef(target);
      return;
    }
    this.#target = target;
    strong.push(this);
    if (isSweepDue) return;
    isSweepDue = true;
    setTimeout(Reference.#weakenAll, STRONG_FOR_MS).unref();
  }

  deref(): T | undefined {
    return this.#target ?? this.#weak?.deref();
  }

  /** From now on it is as if the target had been collected. */
  drop(): void {
    if (this.#target) strong.remove(this);
    this.#target = this.#weak = undefined;
  }

  static #weakenAll(): void {
    isSweepDue = false;
    for (let reference; (reference = strong.first);) {
      const weak = new WeakRef(reference.#target!);
      reference.drop();
      reference.#weak = weak;
    }
  }
}
