/** Every chain of functions that is waiting in this thread, and for what. */
import timers from 'node:timers';
import { types } from 'node:util';
import type { WaitFact } from '../snapshot/pending/facts.js';
import { activeHandles } from './active.js';
import { rawAwaitStacksOf } from './await-stack.js';
import { AwaitTree } from './await-tree.js';
import { type Bottom, Bottoms } from './bottoms.js';
import { Locator } from './functions.js';
import { Heap, type HeapPolicy, heapState, objectionToWalk } from './heap.js';
import { withMirror, withSharedMirror } from './mirror.js';
import { peekObject } from './peek.js';
import { pendingTimers } from './timers.js';

export interface Waits {
  waits: WaitFact[];
  unseen: string[];
}

/** The program runs between batches, which take about 20 ms each. */
const BATCH = 500;
const NO_INSPECTOR = 'Await stacks are missing, since this Node has no inspector or is not permitted to use it.';

// Kept from before a test runner's fake timers.
const { setImmediate } = timers;

/** Without a walk of the heap, it finds only the waits that a timer or an open handle would end. */
export async function inspectWaits({ heap: policy }: { heap: HeapPolicy }): Promise<Waits> {
  const { heap, unseen } = walkHeap(policy);
  return { waits: await waitsIn(heap, new Bottoms(new Locator())), unseen };
}

export function walkHeap(policy: HeapPolicy): { heap?: Heap; unseen: string[] } {
  if (policy === 'never') return { unseen: [] };
  const objection = policy === 'if-cheap' ? objectionToWalk(heapState()) : undefined;
  if (objection) return { unseen: [objection] };
  const heap = withMirror((mirror) => new Heap(mirror));
  return { heap, unseen: heap ? [] : [NO_INSPECTOR] };
}

export function waitsIn(heap: Heap | undefined, bottoms: Bottoms): Promise<WaitFact[]> {
  withSharedMirror(() => {
    for (const timer of pendingTimers()) bottoms.addTimer(timer);
    const emitters = heap?.filter((object) => peekObject(object, '_events') !== undefined) ?? activeHandles();
    const servers = heap ? [] : emitters.flatMap((handle) => peekObject(handle, 'server') ?? []);
    // Sockets come last, since a service has many, and only so many listeners are looked into.
    const isSocket = (emitter: object): number => Number(peekObject(emitter, '_readableState') !== undefined);
    for (const emitter of [...new Set([...emitters, ...servers])].sort((a, b) => isSocket(a) - isSocket(b))) {
      bottoms.addEmitter(emitter);
    }
  });
  return probe(heap?.filter(types.isPromise) ?? [], bottoms.found);
}

async function probe(promises: object[], bottoms: Bottom[]): Promise<WaitFact[]> {
  const tree = new AwaitTree();
  const explained = rawAwaitStacksOf(bottoms.map(({ resolver }) => resolver));
  for (let from = 0; from < promises.length; from += BATCH) {
    if (from > 0) await new Promise((resolve) => setImmediate(resolve));
    for (const stack of await rawAwaitStacksOf(promises.slice(from, from + BATCH))) tree.addPromise(stack);
  }
  (await explained).forEach((stack, index) => tree.explain(stack, bottoms[index]!.describe));
  return tree.waits();
}
