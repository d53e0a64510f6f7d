/** One fact for each kind of wait in a thread: its await stack, how many there are, and who could end it. */
import { isLibraryFile } from '../../core/stack.js';
import type { Tagged } from '../../memory/objects.js';
import type { Referrers } from '../../memory/referrers.js';
import type { Awaited, WaitFact } from '../../snapshot/facts.js';
import { waitOf } from '../frames.js';
import { type Lead, TIMER } from '../leads.js';
import { troubleNear } from '../streams.js';
import type { Description } from '../thread.js';
import { sampleOf } from '../view.js';
import { addTo, type Awaits, type Chain, type Leaf, linksOf } from './awaits.js';
import { findHolders, type Search } from './holders.js';
import { Imports } from './imports.js';
import { Marks } from './marks.js';
import type { BytesView } from './view.js';

/** Leaves with the same chain and the same kind of lead. */
interface Group {
  chain: Chain;
  leaves: Leaf[];
  count: number;
  hasMoved: boolean;
  search?: Search;
  isDropped?: boolean;
}

export interface WaitsOptions {
  hasMoved(leaf: Leaf): boolean;
  referrers: Referrers;
  /** The number of each object that waits are to be tied to. */
  marks: Map<object, number>;
  /** A function that is running holds its variables where no search sees them. */
  mayProve: boolean;
}

const KINDS_PER_CHAIN = 8;
const MAX_SEARCHES = 60;
const PROMISES_PER_SEARCH = 100;
const DESCRIBED_PER_GROUP = 3;
const FUNCTIONS_PER_LEAF = 40;

export function waitsIn(view: BytesView, awaits: Awaits, thread: Description, options: WaitsOptions): WaitFact[] {
  const leads = new LeadsByPromise(view, thread.leads.found);
  const groups = groupsOf(awaits, leads, options.hasMoved);
  // Before the searches, which take long enough for objects to move.
  const marks = new Marks(view, awaits, options.marks);
  const ties = new Map(groups.map((group) => [group, marks.of(group.leaves)]));
  explain(view, awaits, groups.filter((group) => needsSearch(group, leads)).slice(0, MAX_SEARCHES), leads, options);
  for (const emitter of groups.flatMap(({ search }) => search?.emitters ?? [])) thread.leads.addEmitter(emitter);
  leads.catchUp();

  const imports = new Imports(view, awaits);
  const closes = new Map(
    [...thread.closes].flatMap(([close, resolvers]) => resolvers.map((each) => [view.promiseOf(each), close])),
  );
  return groups.flatMap((group) => {
    const [first] = group.leaves;
    const isIdle =
      !group.search?.holder && group.leaves.every((leaf) => leads.of(leaf).every(({ kind }) => kind === TIMER));
    // The loser of a race with a time-out is the time-out, or is garbage.
    if (isIdle && (group.chain.isTooLate || (first!.hasCallee && !group.search?.holder && leads.explainAll(first!))))
      return [];
    const on = imports.of(first!, group.chain) ?? awaitedOf(view, group, leads);
    const wait = waitOf(linksOf(group.chain), group.count, on);
    const close = first!.below.map((promise) => closes.get(promise)).find(Boolean);
    if (!wait) return [];
    // The `close()` says what it waits for.
    if (close) [close.stack, wait.on] = [wait.stack, undefined];
    return {
      ...wait,
      hasMoved: group.hasMoved,
      ...ties.get(group),
    };
  });
}

class LeadsByPromise {
  readonly #view: BytesView;
  readonly #all: Lead[];
  readonly #byPromise = new Map<Tagged | undefined, Lead[]>();
  #indexed = 0;

  constructor(view: BytesView, all: Lead[]) {
    this.#view = view;
    this.#all = all;
    this.catchUp();
  }

  /** Takes in the leads that have been added since. */
  catchUp(): void {
    for (; this.#indexed < this.#all.length; this.#indexed++) {
      const lead = this.#all[this.#indexed]!;
      addTo(this.#byPromise, this.#view.promiseOf(lead.target), lead);
    }
  }

  of({ below }: Leaf): Lead[] {
    return below.flatMap((promise) => this.#byPromise.get(promise) ?? []);
  }

  explainAll({ bottoms }: Leaf): boolean {
    return bottoms.every((promise) => this.#byPromise.has(promise));
  }
}

function groupsOf(awaits: Awaits, leads: LeadsByPromise, hasMoved: WaitsOptions['hasMoved']): Group[] {
  const byChain = new Map<Chain, Map<string, Group>>();
  for (const leaf of awaits.leaves) {
    const moved = hasMoved(leaf);
    const kind = [...new Set(leads.of(leaf).map((lead) => lead.kind))].join();
    for (const [chain, count] of awaits.chainsOf(leaf)) {
      const kinds = byChain.get(chain) ?? byChain.set(chain, new Map()).get(chain)!;
      const key =
        [kind, ''].map((each) => `${moved} ${each}`).find((each) => kinds.has(each) || kinds.size < KINDS_PER_CHAIN) ??
        `${moved} `;
      const group = kinds.get(key) ?? kinds.set(key, { chain, leaves: [], count: 0, hasMoved: moved }).get(key)!;
      group.leaves.push(leaf);
      group.count += count;
    }
  }
  return [...byChain.values()].flatMap((kinds) => [...kinds.values()]).sort((a, b) => b.count - a.count);
}

/** A search takes passes over the heap, so it is kept for the user's own waits that stand still. */
function needsSearch({ chain, leaves: [leaf], hasMoved }: Group, leads: LeadsByPromise): boolean {
  const isUsers = linksOf(chain).some(({ frame }) => frame && !isLibraryFile(frame.file));
  // A timer may be only the time-out.
  return isUsers && !hasMoved && leads.of(leaf!).every(({ kind }) => kind === TIMER);
}

function explain(
  view: BytesView,
  awaits: Awaits,
  groups: Group[],
  leads: LeadsByPromise,
  { referrers, mayProve }: WaitsOptions,
): void {
  for (const group of groups) {
    const promises = sampleOf([...new Set(group.leaves.flatMap(({ bottoms }) => bottoms))], PROMISES_PER_SEARCH).filter(
      Boolean,
    );
    const waiters = new Set(group.leaves.flatMap(({ step }) => step.waiter ?? []));
    for (const caller of awaits.functionsAbove(promises, PROMISES_PER_SEARCH * FUNCTIONS_PER_LEAF)) waiters.add(caller);
    group.search = { promises, waiters, resolvers: [], emitters: [], owners: [] };
  }
  findHolders(
    view,
    referrers,
    groups.map(({ search }) => search!),
  );
  const isOrphan = ({ search, chain, leaves }: Group): boolean =>
    !chain.isTooLate &&
    leads.of(leaves[0]!).length === 0 &&
    !search!.holder &&
    search!.emitters.length === 0 &&
    search!.promises.length > 0 &&
    !leaves.some(({ hasCallee }) => hasCallee);
  const orphans = mayProve ? groups.filter(isOrphan) : [];
  const sealed = referrers.areSealed(
    orphans.map(({ search }) => {
      const { promises, resolvers, waiters } = search!;
      // Native code settles a promise with no resolver, so then nothing may hold the promise itself.
      const made = new Set(resolvers.map((resolver) => view.heap.promises.promiseSettledBy(resolver)));
      return {
        targets: [...resolvers, ...promises.filter((promise) => !made.has(promise))],
        isKeeper: (object: Tagged) => waiters.has(object),
      };
    }),
  );
  // The process has run on meanwhile, and nothing keeps the resolver of a promise that has been settled.
  view.heap.memory.forget();
  const isPending = (promise: Tagged): boolean => view.heap.promises.isPending(promise);
  orphans.forEach((group, index) => (group.isDropped = sealed[index] && group.search!.promises.every(isPending)));
}

function awaitedOf(view: BytesView, { leaves, search, isDropped }: Group, leads: LeadsByPromise): Awaited | undefined {
  if (leaves[0]!.isCycle) return { kind: 'cycle', stack: [] };
  const found = leaves.slice(0, DESCRIBED_PER_GROUP).flatMap((leaf) => leads.of(leaf));
  const explained =
    found.length > 0 ? found : (leaves.map((leaf) => leads.of(leaf)).find(({ length }) => length > 0) ?? []);
  const isListenedFor = explained.some(({ kind }) => kind !== TIMER);
  const { holder, api } = (!isListenedFor && search) || {};
  if (explained.length === 0 && !holder && !api && !isDropped) return undefined;
  const on: Awaited = {
    kind: 'promise',
    stack: [],
    ...(api && { api }),
    ...(holder && { holder }),
    ...(isDropped && { isDropped }),
  };
  for (const lead of explained) lead.describe(on);
  if (search && !isListenedFor) on.near ??= troubleNear([...search.emitters, ...search.owners], view);
  return on;
}
