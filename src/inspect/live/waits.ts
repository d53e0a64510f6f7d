/** Finds the waits of this thread with the inspector's walk, for where its memory cannot be read. */
import { types } from 'node:util';
import { type Stack, usersFrames } from '../../core/stack.js';
import { elapsed, setImmediate, setTimeout } from '../../core/timers.js';
import type { Facts, WaitFact } from '../../snapshot/facts.js';
import { awaitStacksOf, rawAwaitStacksOf } from '../await-stack.js';
import type { Lead } from '../leads.js';
import { withSharedMirror } from '../mirror.js';
import { describeThread, progressIn } from '../thread.js';
import { AwaitTree } from './await-tree.js';
import { type HeapPolicy, walkHeap } from './walk.js';

export interface LookOptions {
  /** Without a walk, it finds only the waits that a timer or an open handle would end. */
  heap: HeapPolicy;
  /** Looks at the same things again after this long, and marks those that have moved. The heap is walked only once. */
  againAfterMs?: number;
}

/** The program runs between batches, which take about 20 ms each. */
const BATCH = 500;

export async function inspectThread({ heap: policy, againAfterMs }: LookOptions): Promise<Facts> {
  const takenAt = Math.round(elapsed());
  const { heap, unseen } = walkHeap(policy);
  const { facts, subjects, leads, closes } = withSharedMirror(() => describeThread(heap));
  const before = againAfterMs === undefined ? undefined : progressIn(heap);
  const first = await probe(heap?.filter(types.isPromise) ?? [], leads.found);
  const closing = new Set<string>();
  for (const [close, resolvers] of closes) {
    const stack = (await awaitStacksOf(resolvers)).find(({ length }) => length > 0);
    if (stack) closing.add(keyOf((close.stack = stack)));
  }
  const waits = first.waits.filter(({ stack }) => !closing.has(keyOf(usersFrames(stack))));
  if (!before) return { ...facts, takenAt, waits, unseen };

  await new Promise((resolve) => setTimeout(resolve, againAfterMs).unref());
  const after = progressIn(heap);
  for (const [fact, subject] of subjects) fact.hasMoved = after.get(subject) !== before.get(subject);
  // A promise that has settled has no stack, so these are the very waits that have not ended.
  const still = new Map(
    (await probe(first.awaited, leads.found)).waits.map(({ stack, count }) => [keyOf(stack), count]),
  );
  for (const wait of waits) {
    wait.hasMoved = !still.has(keyOf(wait.stack));
    wait.count = still.get(keyOf(wait.stack)) ?? wait.count;
  }
  return { ...facts, takenAt, waits, unseen };
}

/** The waits that the promises and the leads belong to, and the promises that are worth following again. */
async function probe(promises: object[], leads: Lead[]): Promise<{ waits: WaitFact[]; awaited: object[] }> {
  const tree = new AwaitTree();
  const explained = await rawAwaitStacksOf(leads.map(({ target }) => target));
  explained.forEach((stack, index) => tree.explain(stack, leads[index]!));
  const awaited: object[] = [];
  for (let from = 0; from < promises.length; from += BATCH) {
    if (from > 0) await new Promise((resolve) => setImmediate(resolve));
    (await rawAwaitStacksOf(promises.slice(from, from + BATCH))).forEach((stack, index) => {
      tree.addPromise(stack);
      if (stack.length > 0) awaited.push(promises[from + index]!);
    });
  }
  return { waits: tree.waits(), awaited };
}

function keyOf(stack: Stack): string {
  return stack.map(({ file, line, column }) => `${file}:${line}:${column}`).join('\n');
}
