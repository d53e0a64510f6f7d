/**
 * Reads what is waiting in every thread of a process, from its memory, while it runs. It looks until two looks agree, since
 * a collection may move objects in the middle of one, and since only what stays the same from one to the next is standing still.
 */
import { readlinkSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { parentPort, workerData } from 'node:worker_threads';
import { openProcess, type Source } from '../../memory/bytes.js';
import { Heap } from '../../memory/heap.js';
import { endpointsIn, type KernelThread, threadsOf, uptimeOf } from '../../memory/kernel.js';
import type { Tagged } from '../../memory/objects.js';
import { Referrers } from '../../memory/referrers.js';
import { stackOf } from '../../memory/stack.js';
import { unreadable } from '../../memory/symbols.js';
import type { Fact, Facts, ThreadFact } from '../../snapshot/pending/facts.js';
import { Leads } from '../leads.js';
import type { Reading } from '../own-process.js';
import { itemsOf, peek, withView } from '../peek.js';
import { describeThread, progressIn } from '../thread.js';
import { pendingTimers } from '../timers.js';
import { Awaits } from './awaits.js';
import { Environment, type Surroundings } from './environment.js';
import { addressOf, BytesView, COMMON_MARKS, MARKS } from './view.js';
import { waitsIn } from './waits.js';

/** One look at one thread. */
interface Look {
  view: BytesView;
  awaits: Awaits;
  leads: Leads;
  /** By the address of each waiting function, handle and response: what changes when it moves. */
  marks: Map<Tagged, Tagged | string>;
  /** Those of the marked that are in old pages. */
  old: Tagged[];
  kernel: KernelThread | undefined;
  /** Undefined while it sleeps in its event loop. */
  turnMark: string | undefined;
}

/** A process in which nothing has moved is not kept waiting. In a busy one, a healthy wait must have time to end. */
const [QUIET_GAP_MS, BUSY_GAP_MS] = [40, 450];
/** An object that stays is moved by two collections of the young, and then rests. */
const [MAX_LOOKS, MAX_LOOKS_WITH_COMPACTION] = [4, 7];
const [BRIEF_MS, MAX_BRIEF] = [2000, 200];
const SEARCH_PASSES = 3;
const WORKER_STACK_BYTES = 4 << 20;
const UNSTEADY = 'V8 kept moving objects while this was read, so some waits may be missing. Ask again.';
const CUT = 'There are over a million pending promises, and the rest were not followed.';

/** The facts of each thread, the main one first. It blocks the calling thread for about a millisecond a megabyte. */
export async function readProcess(pid: number, source: Source = openProcess(pid), question?: number): Promise<Facts[]> {
  try {
    const heap = new Heap(source, MARKS, COMMON_MARKS);
    let before = new Map<number, Look>();
    for (let looks = 1, isBusy = false, lookedAt = 0; ; looks++) {
      const startedAt = performance.now();
      const { threads, hasScavenged } = lookAt(pid, heap);
      const hasCompacted = (looked: Map<number, Look>): boolean =>
        [...looked.values()].some(({ old }) => heap.pages.haveMoved(old));
      const isSame = looks > 1 && [...threads].every(([key, look]) => isUnchanged(look, before.get(key)));
      const isTrusted = !hasCompacted(before) && (isSame || (isBusy && !(hasScavenged && looks < MAX_LOOKS)));
      if (isTrusted || looks === MAX_LOOKS_WITH_COMPACTION) {
        if (threads.size === 0)
          throw unreadable("no thread of Node's was found in it, as when it is starting or ending");
        const facts = [...threads].map(([key, look]) => factsOf(look, before.get(key), startedAt - lookedAt, question));
        facts.sort((a, b) => a.thread!.id - b.thread!.id);
        heap.memory.forget();
        if (isTrusted && !hasCompacted(threads)) return facts;
        if (looks === MAX_LOOKS_WITH_COMPACTION) return facts.with(0, { ...facts[0]!, unseen: [UNSTEADY] });
      }
      isBusy ||= looks > 1 && !isSame;
      [before, lookedAt] = [threads, startedAt];
      await sleep(Math.max(0, (isBusy ? BUSY_GAP_MS : QUIET_GAP_MS) - (performance.now() - startedAt)));
    }
  } finally {
    source.close();
  }
}

/** On a thread that a process has started in order to read itself. */
export async function answerParent(): Promise<void> {
  let reading: Reading;
  try {
    // /proc may belong to another namespace of pids than the process.
    const pid = Number(readlinkSync('/proc/self'));
    const threads = await readProcess(pid, openProcess(pid), workerData.question);
    reading = { threads, cpuMs: performance.eventLoopUtilization().active };
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException;
    reading = { problem: code === 'EACCES' ? 'it has changed its user, or gained a capability' : message };
  }
  parentPort!.postMessage(reading);
}

/** The threads are by the address of their heap. */
function lookAt(pid: number, heap: Heap): { threads: Map<number, Look>; hasScavenged: boolean } {
  const { threads: heaps, scavenged } = heap.look();
  const around: Surroundings = { endpointsOf: endpointsIn(pid), environments: [] };
  around.environments = heaps.map((thread) => new Environment(heap, thread, around));
  const [kernelThreads, startedAt] = [threadsOf(pid), Date.now() - uptimeOf(pid)];
  const threads = new Map<number, Look>();
  for (const [index, thread] of heaps.entries()) {
    const view = new BytesView(heap, thread, around.environments[index]!, startedAt);
    withView(view, () => {
      // One that is starting or ending has no id.
      if (view.threadId === undefined || view.isOurs) return;
      // A loop that polls will have moved on by the time that the rest is described.
      const leads = new Leads();
      heap.memory.forget();
      for (const timer of pendingTimers(BRIEF_MS).slice(0, MAX_BRIEF)) leads.addTimer(timer);
      const awaits = new Awaits(
        view,
        leads.found.flatMap(({ target }) => view.promiseOf(target) ?? []),
      );
      const { loop, pollFd, turnMark } = view.environment;
      // A function whose promise was not found may have made it a moment ago, if the loop has turned.
      const marks: Look['marks'] = new Map(
        awaits.leaves.map(({ step }) => [step.waiter ?? step.handler!, step.promise || turnMark]),
      );
      for (const [subject, mark] of progressIn(view)) marks.set(addressOf(subject), mark);
      // A worker's loop is on its thread's stack.
      const isIts = ({ tid, stackPointer = 0 }: KernelThread): boolean =>
        view.threadId === 0 ? tid === pid : loop > stackPointer && loop - stackPointer < WORKER_STACK_BYTES;
      const kernel = kernelThreads.filter(isIts).sort((a, b) => b.stackPointer! - a.stackPointer!)[0];
      const isIdle = kernel?.call === 'poll' && kernel.pollFd === pollFd;
      const old = [...marks.keys()].filter((address) => heap.pages.isOld(address));
      threads.set(thread.address, {
        view,
        awaits,
        leads,
        marks,
        old,
        kernel,
        turnMark: isIdle ? undefined : turnMark,
      });
    });
  }
  return { threads, hasScavenged: [...threads.keys()].some((key) => scavenged.has(key)) };
}

/** A thread that is out of its loop at both looks gets the longer gap too, in which to come back. */
function isUnchanged({ marks, turnMark }: Look, before: Look | undefined): boolean {
  if (turnMark !== undefined && before?.turnMark !== undefined) return false;
  return marks.size === before?.marks.size && [...marks].every(([address, mark]) => before.marks.get(address) === mark);
}

function factsOf(look: Look, before: Look | undefined, gapMs: number, question: number | undefined): Facts {
  const { view, awaits, marks } = look;
  const hasMoved = (address: Tagged): boolean => before?.marks.get(address) !== marks.get(address);
  return withView(view, () => {
    const thread = threadFactOf(look, before, gapMs);
    const description = describeThread(view, look.leads);
    for (const [fact, subject] of description.subjects) fact.hasMoved = hasMoved(addressOf(subject));
    const asked = itemsOf(peek(view.question(question), 'marks'));
    const waits = waitsIn(view, awaits, description, {
      marks: new Map(asked.map((mark, index) => [mark as object, index])),
      hasMoved: ({ step }) => hasMoved(step.waiter ?? step.handler!),
      referrers: new Referrers(view.heap, SEARCH_PASSES),
      mayProve: thread.blockedMs === undefined,
    });
    const { handles, requests, closes, pools } = description.facts;
    return {
      takenAt: Date.now(),
      thread,
      waits,
      handles: merged(handles),
      requests: merged(requests),
      closes,
      pools,
      unseen: view.heap.isCut ? [CUT] : [],
    };
  });
}

function threadFactOf({ view, kernel, turnMark }: Look, before: Look | undefined, gapMs: number): ThreadFact {
  const { state = 'running', call, descriptor, stackPointer } = kernel ?? {};
  const fact: ThreadFact = { id: view.threadId!, state, call, descriptor, isIdle: turnMark === undefined };
  if (turnMark === undefined || turnMark !== before?.turnMark) return fact;
  const frames = stackPointer === undefined ? [] : stackOf(view.heap, view.thread.address, stackPointer);
  const links = frames.map((frame) => view.linkAt(frame));
  const stack = links.flatMap(({ frame }) => frame ?? []);
  const api = links
    .slice(
      0,
      Math.max(
        0,
        links.findIndex(({ frame }) => frame),
      ),
    )
    .findLast((link) => link.api)?.api;
  return { ...fact, blockedMs: Math.round(gapMs), stack, api };
}

/** A hundred thousand equal timers would be slow to pass to another thread. */
function merged<F extends Fact>(facts: F[] = []): F[] {
  const byKey = new Map<string, F>();
  for (const fact of facts) {
    const key = JSON.stringify({ ...fact, since: undefined });
    const known = byKey.get(key);
    if (!known) byKey.set(key, { ...fact, count: 1 });
    else
      Object.assign(known, {
        count: known.count! + 1,
        since: fact.since && Math.min(known.since ?? Infinity, fact.since),
      });
  }
  return [...byKey.values()];
}
