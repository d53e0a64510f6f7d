/** Puts a thread's promises together into chains of functions that await each other. */
import type { Tagged } from '../../memory/objects.js';
import type { Step } from '../../memory/promises.js';
import type { Link } from '../frames.js';
import { resolversOf } from '../functions.js';
import type { Inputs } from '../own-process.js';
import { isFunction } from '../peek.js';
import { addressOf, type BytesView } from './view.js';

/** A chain from some function outwards. Equal ones are the same object. */
export interface Chain {
  link: Link;
  caller: Chain | undefined;
  /** Its outermost function has lost a race, so nothing waits for its result. */
  isTooLate: boolean;
}

/** A function that awaits something other than another function, or the first `then` of a chain that has no function. */
export interface Leaf {
  step: Step;
  /** The promises between it and whatever settles them. The last ones wait for no other. */
  below: Tagged[];
  bottoms: Tagged[];
  /** It also awaits a function, as in a race. */
  hasCallee: boolean;
  /** It awaits itself, by way of other functions. */
  isCycle?: boolean;
}

/** How many waits each chain stands for. `undefined` is the end of a chain, and `null` an end that comes too late. */
type Counts = Map<Chain | undefined | null, number>;

const MAX_DEPTH = 400;
const MAX_BELOW = 200;
const MAX_INPUTS = 10_000;
const MAX_CHAINS = 100;
const END: Counts = new Map([[undefined, 1]]);
const TOO_LATE: Counts = new Map([[null, 1]]);

/** Every subscription to a pending promise. `fresh` are promises that may have been made since their pages were scanned. */
export function stepsIn(view: BytesView, fresh: Tagged[]): Step[] {
  const { promises } = view.heap;
  const steps: Step[] = [];
  const resumed = new Set<Tagged>();
  const pending = new Set([...fresh, ...view.thread.promises]);
  for (const promise of pending) {
    for (const step of promises.stepsOf(promise)) {
      if (step.waiter && resumed.size === resumed.add(step.waiter).size) continue;
      steps.push(step);
      if (step.next) pending.add(step.next);
    }
  }
  // These are about to run, or the promise that they awaited has been collected.
  for (const waiter of view.thread.asyncFunctions) {
    const next = resumed.has(waiter) ? undefined : promises.resultOf(waiter);
    const at = next && promises.suspensionOf(waiter);
    if (at) steps.push({ promise: 0, waiter, at, next });
  }
  return steps;
}

export class Awaits {
  readonly leaves: Leaf[] = [];
  readonly #view: BytesView;
  /** By the promise that they wait for, and by the one that they will settle. */
  readonly #after = new Map<Tagged, Step[]>();
  readonly #before = new Map<Tagged, Step[]>();
  readonly #chains = new Map<Link, Map<Chain | undefined | null, Chain>>();
  readonly #callers = new Map<Tagged, Counts>();

  constructor(
    view: BytesView,
    readonly steps: Step[],
  ) {
    this.#view = view;
    const add = (step: Step): void => {
      addTo(this.#after, step.promise, step);
      if (step.next) addTo(this.#before, step.next, step);
    };
    steps.forEach(add);
    for (const { promise, waiter, handler, next } of steps) {
      if (handler) this.#passedOn(promise, handler).forEach(add);
      else if (waiter && !this.#after.has(next!) && view.heap.promises.isMadeForAPromise(waiter)) {
        this.#passedOn(next!, view.heap.promises.functionOf(waiter)).forEach(add);
      }
    }
    for (const step of steps) {
      const leaf = step.waiter ? this.#leafAt(step) : this.#thenLeafAt(step);
      if (leaf) this.leaves.push(leaf);
    }
    this.#addCycles(steps);
  }

  /** The chains that pass through a leaf, each with the number of times that it does. */
  chainsOf({ step }: Leaf): [Chain, number][] {
    const counts = step.waiter ? this.#through(step, 0) : this.#thensFrom(step);
    return [...counts].filter((entry): entry is [Chain, number] => Boolean(entry[0]));
  }

  /** The suspended functions that cannot go on before one of `promises` is settled, or that race it against others. */
  functionsAbove(promises: Tagged[], limit = Infinity): Tagged[] {
    const reached = new Set(promises);
    const functions: Tagged[] = [];
    for (const promise of reached) {
      for (const { waiter, next } of this.#after.get(promise) ?? []) {
        if (waiter && functions.push(waiter) >= limit) return functions;
        if (next) reached.add(next);
      }
    }
    return functions;
  }

  /** The marks that `starts` wait for, if they wait for nothing else. `indexes` has the number of each mark. */
  inputsOf(starts: Tagged[], indexes: Map<Tagged, number>): Inputs | undefined {
    const found: Inputs = { marks: [], isSure: true };
    const reached = new Set(starts);
    for (const promise of reached) {
      const isInput = indexes.has(promise) && !starts.includes(promise);
      const steps = isInput ? [] : this.#before.get(promise);
      if (!steps || reached.size > MAX_INPUTS) return undefined;
      if (isInput) found.marks.push(indexes.get(promise)!);
      for (const step of steps) reached.add(step.promise);
      found.isSure &&= !steps.some(({ isByHand }) => isByHand);
    }
    return found.marks.length > 0 ? { ...found, marks: found.marks.sort() } : undefined;
  }

  /** The function that returned `promise`, and its callers and callees as far as each awaits the next and nothing else. */
  functionsInLineWith(promise: Tagged): Tagged[] {
    const line = new Set<Step>();
    const follow = (steps: Map<Tagged, Step[]>, end: 'promise' | 'next'): void => {
      for (let at = promise; line.size < MAX_DEPTH;) {
        const [step, other] = steps.get(at) ?? [];
        if (!step?.waiter || other || line.has(step)) return;
        line.add(step);
        at = step[end]!;
      }
    };
    follow(this.#before, 'promise');
    follow(this.#after, 'next');
    return Array.from(line, ({ waiter }) => waiter!);
  }

  /** A handler may settle a promise by hand, as in `.then((value) => resolve(value))`. So may a queue's runner that nobody awaits. */
  #passedOn(promise: Tagged, handler: Tagged): Step[] {
    const { promises } = this.#view.heap;
    const fn = this.#view.valueOf(handler);
    const settled = isFunction(fn)
      ? resolversOf(fn).map((resolver) => promises.promiseSettledBy(addressOf(resolver))!)
      : [];
    return [...new Set(settled)]
      .filter((next) => promises.isPending(next))
      .map((next) => ({ promise, next, isByHand: true }));
  }

  #leafAt(step: Step): Leaf | undefined {
    const alone = this.#before.has(step.promise) ? undefined : [step.promise];
    if (alone) return { step, below: alone, bottoms: alone, hasCallee: false };
    const below = new Set([step.promise]);
    const bottoms: Tagged[] = [];
    let hasCallee = false;
    for (const promise of below) {
      const inputs = this.#before.get(promise);
      if (!inputs) bottoms.push(promise);
      for (const input of inputs ?? []) {
        if (input.waiter) hasCallee = true;
        else if (below.size < MAX_BELOW) below.add(input.promise);
      }
    }
    // With no bottom and no callee, it is at the end of a long queue of promises.
    return bottoms.length > 0 || !hasCallee ? { step, below: [...below], bottoms, hasCallee } : undefined;
  }

  /** A `then` on the side of a promise that some function awaits is no wait of its own. */
  #thenLeafAt(step: Step): Leaf | undefined {
    if (!step.handler || this.#before.get(step.promise)?.some(({ waiter, handler }) => waiter ?? handler))
      return undefined;
    const leaf = this.#leafAt(step);
    const isAwaited = (promise: Tagged): boolean => [...this.#callersOf(promise, 0).keys()].some(Boolean);
    return leaf && !leaf.hasCallee && !leaf.bottoms.some(isAwaited) ? leaf : undefined;
  }

  /** Functions that only await each other have no leaf to be reached from. */
  #addCycles(steps: Step[]): void {
    const above = this.leaves.flatMap(({ step: { next } }) => (next && this.#after.has(next) ? next : []));
    const reached = new Set(this.functionsAbove(above));
    for (const first of steps) {
      if (!first.waiter || !this.#before.has(first.promise) || reached.has(first.waiter)) continue;
      // Going down from anything that is stuck behind a cycle comes round to a member of it.
      const passed: Step[] = [];
      let step: Step | undefined = first;
      for (; step && !passed.includes(step) && passed.length < MAX_DEPTH; step = this.#before.get(step.promise)?.[0])
        passed.push(step);
      const member = step && passed.includes(step) && passed.slice(passed.indexOf(step)).find(({ waiter }) => waiter);
      if (!member) continue;
      this.leaves.push({ step: member, below: [], bottoms: [], hasCallee: false, isCycle: true });
      for (const waiter of this.functionsAbove([member.promise])) reached.add(waiter);
    }
  }

  #through(step: Step, depth: number): Counts {
    const callers = step.next ? this.#callersOf(step.next, depth + 1) : step.isTooLate ? TOO_LATE : END;
    if (!step.at) return callers;
    const link = this.#view.linkAt(step.at);
    return new Map(Array.from(callers, ([caller, count]) => [this.#chainOf(link, caller), count]));
  }

  #callersOf(promise: Tagged, depth: number): Counts {
    const steps = this.#after.get(promise);
    if (!steps || depth > MAX_DEPTH) return END;
    const known = this.#callers.get(promise);
    if (known) return known;
    // A cycle ends where it comes round.
    this.#callers.set(promise, END);
    const counts: Counts = new Map();
    let isTooLate = false;
    for (const step of steps) {
      for (const [chain, count] of this.#through(step, depth)) {
        if (!chain) isTooLate ||= chain === null;
        else if (counts.has(chain) || counts.size < MAX_CHAINS) counts.set(chain, (counts.get(chain) ?? 0) + count);
      }
    }
    const callers = counts.size > 0 ? counts : isTooLate ? TOO_LATE : END;
    this.#callers.set(promise, callers);
    return callers;
  }

  /** The handlers that will run one after another, each at the line where it is written. */
  #thensFrom(first: Step): Counts {
    const links: Link[] = [];
    for (let step: Step | undefined = first, hops = 0; step && hops < MAX_BELOW; hops++) {
      const code = step.handler && this.#view.heap.functions.codeOf(step.handler);
      if (code) links.push(this.#view.linkAt({ code, position: code.token }));
      step = step.next ? this.#after.get(step.next)?.[0] : undefined;
    }
    return new Map([
      [links.reduceRight<Chain | undefined>((caller, link) => this.#chainOf(link, caller), undefined), 1],
    ]);
  }

  #chainOf(link: Link, caller: Chain | undefined | null): Chain {
    const known = this.#chains.get(link) ?? this.#chains.set(link, new Map()).get(link)!;
    if (!known.has(caller))
      known.set(caller, {
        link,
        caller: caller ?? undefined,
        isTooLate: caller === null || Boolean(caller?.isTooLate),
      });
    return known.get(caller)!;
  }
}

export function linksOf(innermost: Chain): Link[] {
  const links: Link[] = [];
  for (let chain: Chain | undefined = innermost; chain; chain = chain.caller) links.push(chain.link);
  return links;
}

export function addTo<K, V>(lists: Map<K, V[]>, key: K, item: V): void {
  const list = lists.get(key);
  if (list) list.push(item);
  else lists.set(key, [item]);
}
