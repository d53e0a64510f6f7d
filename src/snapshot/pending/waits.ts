/** Turns the record of who waits for whom into await stacks, in time that grows with the number of waits. */
import { isLibraryFile, type StackFrame } from '../../core/call-site.js';
import { awaits, type Round, type Waiter } from '../../record/pending/awaits.js';
import { ProgramText } from '../program-text.js';
import { awaitedOf } from './awaited.js';
import type { WaitFact } from './facts.js';
import type { Look } from './look.js';

/** A longer chain is a queue of promises, whose middle says nothing. */
const MAX_HOPS = 100;
/** A loop that polls is at most this many promises above its timer: its own, and those of a `sleep` helper. */
const POLL_HOPS = 4;
/** Past this many equal waits, the rest are counted and not described. */
const DESCRIBED_PER_STACK = 3;

/** `owner` keeps only the waits that it began. */
export function waitFacts(look: Look, owner?: string): WaitFact[] {
  const graph = new Waits();
  const text = new ProgramText();
  const ids = new Map<StackFrame | undefined, number>();
  const idOf = (frame: StackFrame | undefined): number => ids.get(frame) ?? ids.set(frame, ids.size).get(frame)!;
  const equals = new Map<string, WaitFact[]>();
  for (const chain of graph.chains()) {
    const leaf = chain[0]!;
    const lines = chain.filter((waiter) => waiter.at && !isLeaf(waiter));
    const began = chain.findLast((waiter) => waiter.owner !== undefined)?.owner;
    if (lines.length === 0 || (owner !== undefined && !chain.some((waiter) => waiter.owner === owner))) continue;
    const event = leaf.listened?.[0] && text.event(leaf.listened[0].event, leaf.made);
    const key = [began, idOf(leaf.made[0]), event, ...lines.map(({ at }) => idOf(at))].join();
    const known = equals.get(key) ?? equals.set(key, []).get(key)!;
    if (known.length >= DESCRIBED_PER_STACK) {
      known.at(-1)!.count!++;
      continue;
    }
    const round = pollOf(chain);
    known.push({
      stack: lines.map(({ at }) => at!),
      functions: chain.flatMap(({ kind, made }) => (kind === 'function' ? made.slice(0, 1) : [])),
      on: isLeaf(leaf) ? awaitedOf(leaf, look, text) : { kind: 'cycle', stack: [] },
      since: round?.since ?? lines[0]!.since,
      repeats: round?.count,
      count: 1,
      owner: began,
    });
  }
  return [...equals.values()].flat();
}

/** From `waiter` down to what it waits for in the end, which comes first. Empty if that is about to run. */
function chainBelow(waiter: Waiter): Waiter[] {
  const chain = [waiter];
  for (let last = waiter; !isLeaf(last);) {
    const source = last.sources?.find(({ isSettled }) => !isSettled);
    if (!source) return [];
    if (chain.includes(source)) break;
    if (chain.length >= MAX_HOPS) return [];
    chain.push((last = source));
  }
  return chain.reverse();
}

/** It waits for nothing that is recorded as a promise. */
function isLeaf({ kind, hasThenable, mayBeNative, sources, started }: Waiter): boolean {
  if (kind !== 'new') return hasThenable || mayBeNative;
  // The promise of `timers/promises` may wrap another.
  return (
    hasThenable || (started?.[0] !== undefined && !started[0].subject) || !sources?.some(({ isSettled }) => !isSettled)
  );
}

function pollOf(chain: readonly Waiter[]): Round | undefined {
  const { started, listened } = chain[0]!;
  if (listened || !started?.every(({ delayMs }) => delayMs !== undefined)) return undefined;
  const rounds = chain.slice(0, POLL_HOPS).map(({ rounds, at }) => at && rounds?.get(at));
  return rounds.find((round) => round && round.count > 1);
}

class Waits {
  readonly #waitersOf = new Map<Waiter, Waiter[]>();
  readonly #reached = new Set<Waiter>();
  readonly #reachesUser = new Map<Waiter, boolean>();

  constructor() {
    for (const waiter of awaits.waiting) {
      for (const source of (!isLeaf(waiter) && waiter.sources) || []) {
        if (source.isSettled) continue;
        if (!this.#waitersOf.has(source)) this.#waitersOf.set(source, []);
        this.#waitersOf.get(source)!.push(waiter);
      }
    }
    // A `catch` or a library's bookkeeping on the side of a promise that the user awaits is no wait of its own.
    for (const [source, waiters] of this.#waitersOf) {
      if (waiters.length < 2) continue;
      const awaited = waiters.filter((waiter) => this.#leadsToUser(waiter, 0));
      if (awaited.length > 0) this.#waitersOf.set(source, awaited);
    }
  }

  /** Each begins at the bottom. A promise with several waiters is in one chain for each. */
  *chains(): Generator<Waiter[]> {
    for (const [source, waiters] of this.#waitersOf) {
      // The first waiter of a promise that itself waits is reached from below.
      const own = isLeaf(source) ? waiters : waiters.slice(1);
      const below = own.length > 0 ? chainBelow(source) : [];
      if (below.length > 0) for (const waiter of own) yield this.#upFrom(waiter, [...below]);
    }
    // Functions that only await each other have no bottom to be reached from.
    for (const waiter of awaits.waiting) {
      if (waiter.kind !== 'function' || this.#reached.has(waiter)) continue;
      const chain = chainBelow(waiter);
      const isCycle = chain[0]?.sources?.includes(waiter);
      for (const member of isCycle ? chain : []) this.#reached.add(member);
      if (isCycle) yield chain;
    }
  }

  #upFrom(first: Waiter, chain: Waiter[]): Waiter[] {
    const end = chain.length + MAX_HOPS;
    let waiter: Waiter | undefined = first;
    while (waiter && chain.length < end && !chain.includes(waiter)) {
      // A function that polls by returning a call of itself leaves two promises for each round.
      const isRepeat =
        !this.#reached.has(waiter) && (waiter.at ? waiter.at === chain.at(-1)!.at : waiter.kind === 'link');
      if (!isRepeat || waiter === first) chain.push(waiter);
      this.#reached.add(waiter);
      waiter = this.#waitersOf.get(waiter)?.[0];
    }
    return chain;
  }

  #leadsToUser(waiter: Waiter, hops: number): boolean {
    if ((waiter.kind === 'function' && waiter.at && !isLibraryFile(waiter.at.file)) || hops >= MAX_HOPS) return true;
    let leads = this.#reachesUser.get(waiter);
    if (leads === undefined) {
      leads = this.#waitersOf.get(waiter)?.some((next) => this.#leadsToUser(next, hops + 1)) ?? false;
      this.#reachesUser.set(waiter, leads);
    }
    return leads;
  }
}
