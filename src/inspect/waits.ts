/** Every chain of functions that is waiting in this thread, and for what. */
import timers from 'node:timers';
import { types } from 'node:util';
import type { WaitFact } from '../snapshot/pending/facts.js';
import { activeHandles, serversOf } from './active.js';
import { rawAwaitStacksOf } from './await-stack.js';
import { AwaitTree } from './await-tree.js';
import { type Bottom, Bottoms } from './bottoms.js';
import { fetchesIn, MARK_OF_A_FETCH } from './fetches.js';
import { Locator } from './functions.js';
import { Heap, type HeapPolicy, heapState, objectionToWalk } from './heap.js';
import { withMirror, withSharedMirror } from './mirror.js';
import { MARKS_OF_PLAIN_POOLS, type Pool, poolsIn } from './pools.js';
import { pendingTimers } from './timers.js';

export interface Waits {
  waits: WaitFact[];
  unseen: string[];
}

/** Where to start looking for waits. */
export interface Leads {
  promises: object[];
  bottoms: Bottom[];
}

/** The program runs between batches, which take about 20 ms each. */
const BATCH = 500;
const NO_INSPECTOR = 'Await stacks are missing, since this Node has no inspector or is not permitted to use it.';

// Kept from before a test runner's fake timers.
const { setImmediate } = timers;

/** Without a walk of the heap, it finds only the waits that a timer or an open handle would end. */
export async function inspectWaits({ heap: policy }: { heap: HeapPolicy }): Promise<Waits> {
  const { heap, unseen } = walkHeap(policy);
  const { waits } = await probe(withSharedMirror(() => leadsIn(heap, new Locator(), heap && poolsIn(heap))));
  return { waits, unseen };
}

export function walkHeap(policy: HeapPolicy): { heap?: Heap; unseen: string[] } {
  if (policy === 'never') return { unseen: [] };
  const objection = policy === 'if-cheap' ? objectionToWalk(heapState()) : undefined;
  if (objection) return { unseen: [objection] };
  const heap = withMirror((mirror) => new Heap(mirror, [...MARKS_OF_PLAIN_POOLS, MARK_OF_A_FETCH]));
  return { heap, unseen: heap ? [] : [NO_INSPECTOR] };
}

export function leadsIn(heap: Heap | undefined, locator: Locator, pools: readonly Pool[] = []): Leads {
  const bottoms = new Bottoms(locator);
  withSharedMirror(() => {
    for (const pool of pools) bottoms.addPool(pool);
    for (const call of heap ? fetchesIn(heap, locator) : []) bottoms.addFetch(call);
    for (const timer of pendingTimers()) bottoms.addTimer(timer);
    for (const emitter of emittersIn(heap)) bottoms.addEmitter(emitter);
  });
  return { promises: heap?.filter(types.isPromise) ?? [], bottoms: bottoms.found };
}

/** Streams come last, since a service has many, and only so many listeners are looked into. */
function emittersIn(heap: Heap | undefined): object[] {
  const handles = activeHandles();
  const emitters = heap?.filter((object) => Object.hasOwn(object, '_events')) ?? [...serversOf(handles), ...handles];
  const isStream = (emitter: object): boolean => Object.hasOwn(emitter, '_readableState');
  return [...new Set([process, ...emitters.filter((each) => !isStream(each)), ...emitters.filter(isStream)])];
}

/** The waits that `leads` lead to, and the leads that are worth following again. */
export async function probe({ promises, bottoms }: Leads): Promise<{ waits: WaitFact[]; leads: Leads }> {
  const tree = new AwaitTree();
  const explained = await rawAwaitStacksOf(bottoms.map(({ target }) => target));
  explained.forEach((stack, index) => tree.explain(stack, bottoms[index]!));
  const awaited: object[] = [];
  for (let from = 0; from < promises.length; from += BATCH) {
    if (from > 0) await new Promise((resolve) => setImmediate(resolve));
    (await rawAwaitStacksOf(promises.slice(from, from + BATCH))).forEach((stack, index) => {
      tree.addPromise(stack);
      if (stack.length > 0) awaited.push(promises[from + index]!);
    });
  }
  return { waits: tree.waits(), leads: { promises: awaited, bottoms } };
}
