/**
 * Reads what is waiting in every thread of a process, from its memory, while it runs. It looks until two looks agree, since
 * a collection may move objects in the middle of one, and since only what stays the same from one to the next is standing still.
 */
import { readlinkSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import { parentPort, workerData } from 'node:worker_threads';
import type { FuturelockError } from '../../core/errors.js';
import { openProcess, type Source } from '../../memory/bytes.js';
import { Heap } from '../../memory/heap.js';
import { endpointsIn, type KernelThread, ownCpuMs, threadsOf, uptimeOf } from '../../memory/kernel.js';
import type { Tagged } from '../../memory/objects.js';
import type { Collections } from '../../memory/pages.js';
import type { Step } from '../../memory/promises.js';
import { Referrers } from '../../memory/referrers.js';
import { stackOf } from '../../memory/stack.js';
import { UNREADABLE, unreadable } from '../../memory/symbols.js';
import type { Fact, Facts, ThreadFact } from '../../snapshot/facts.js';
import { waitOf } from '../frames.js';
import { resolversOf } from '../functions.js';
import { pendingTimers } from '../handles.js';
import { Leads } from '../leads.js';
import type { ReadFacts, Reading } from '../own-process.js';
import { isFunction, itemsOf, peek, withView } from '../peek.js';
import { describeThread, progressIn } from '../thread.js';
import { Awaits, stepsIn } from './awaits.js';
import { Environment, type Surroundings } from './environment.js';
import { answerAboutGuards, type InputsOf } from './guards.js';
import { addressOf, BytesView, COMMON_MARKS, MARKS } from './view.js';
import { waitsIn } from './waits.js';

/** One look at one thread. */
interface Look {
  id: number;
  view: BytesView;
  steps: Step[];
  leads: Leads;
  /** By the address of each waiting function or promise, handle and response: what changes when it moves. */
  marks: Map<Tagged, Tagged | string>;
  collections: Collections;
  /** No full collection came in the middle of it. */
  isWhole: boolean;
  kernel: KernelThread | undefined;
  /** Undefined while it sleeps in its event loop. */
  turnMark: string | undefined;
}

interface Looks {
  /** By the address of each thread's heap. */
  threads: Map<number, Look>;
  /** When the waits were noted. That is after the scan, which takes far longer in the first look than in the next. */
  at: number;
}

/** A process in which nothing has moved is not kept waiting. In a busy one, a healthy wait must have time to end. */
const [QUIET_GAP_MS, BUSY_GAP_MS] = [40, 450];
/** An object that stays is moved by two collections of the young, and then rests. */
const SCAVENGES_TO_OLD_AGE = 2;
const [MAX_LOOKS, MAX_TRIES] = [8, 4];
const [BRIEF_MS, MAX_BRIEF] = [2000, 200];
const [SEARCH_PASSES, PROOF_PASSES] = [3, 24];
const WORKER_STACK_BYTES = 4 << 20;
const UNSTEADY = 'V8 kept moving objects while this was read, so some waits may be missing. Ask again.';
const CUT = 'There are over a million pending promises, and the rest were not followed.';

/** The facts of each thread, the main one first. It blocks the calling thread for about a millisecond a megabyte. */
export async function readProcess(
  pid: number,
  source: Source = openProcess(pid),
  question?: number,
): Promise<ReadFacts[]> {
  try {
    const heap = new Heap(source, MARKS, COMMON_MARKS);
    let before: Looks = { threads: new Map(), at: 0 };
    for (let looks = 1, isBusy = false, scavenges = 0; ; looks++) {
      const earlier = [...before.threads.values()].map(({ collections }) => collections);
      // Moving a map rewrites objects in pages that show no other change.
      if (earlier.some((each) => each.hasCompacted())) heap.pages.forget();
      const now = await lookAt(pid, heap);
      const hasScavenged = (): boolean => earlier.some((each) => each.hasScavenged());
      const isSteady = (): boolean =>
        (scavenges >= SCAVENGES_TO_OLD_AGE || !hasScavenged()) &&
        [...now.threads].every(
          ([key, look]) => isComparable(look, before.threads.get(key)) && !look.collections.hasCompacted(),
        );
      const isSame = [...now.threads].every(([key, look]) => isUnchanged(look, before.threads.get(key)));
      const gapMs = now.at - before.at;
      if (looks === MAX_LOOKS || (looks > 1 && (isSame || gapMs >= BUSY_GAP_MS) && isSteady())) {
        try {
          const facts = [...now.threads].map(([key, look]) => factsOf(look, before.threads.get(key), gapMs, question));
          facts.sort((a, b) => a.thread!.id - b.thread!.id);
          if (isSteady()) return facts;
          if (looks === MAX_LOOKS) return facts.map(withoutProofs);
        } catch (error) {
          if (looks === MAX_LOOKS || (error as FuturelockError).code !== UNREADABLE) throw error;
        }
      }
      isBusy ||= looks > 1 && !isSame;
      const isAgeing = hasScavenged() && ++scavenges < SCAVENGES_TO_OLD_AGE;
      before = now;
      await sleep(Math.max(0, (isBusy && !isAgeing ? BUSY_GAP_MS + 1 : QUIET_GAP_MS) - (performance.now() - now.at)));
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
    reading = { threads, cpuMs: ownCpuMs() };
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException;
    reading = { problem: code === 'EACCES' ? 'it has changed its user, or gained a capability' : message };
  }
  const { port = parentPort, done } = workerData;
  port.postMessage(reading);
  if (done) Atomics.notify(done, 0, Atomics.store(done, 0, 1));
}

/** A look in the middle of a collection may make no sense, so only one that fails several times is a refusal. */
async function lookAt(pid: number, heap: Heap): Promise<Looks> {
  for (let tries = 1; ; tries++) {
    try {
      return threadsIn(pid, heap);
    } catch (error) {
      if (tries === MAX_TRIES || (error as FuturelockError).code !== UNREADABLE) throw error;
    }
    heap.pages.forget();
    await sleep(QUIET_GAP_MS * tries);
  }
}

function threadsIn(pid: number, heap: Heap): Looks {
  const heaps = heap.look();
  const around: Surroundings = {
    endpointsOf: endpointsIn(pid),
    mappings: heap.memory.source.mappings(),
    environments: [],
  };
  around.environments = heaps.map((thread) => new Environment(heap, thread, around));
  const startedAt = Date.now() - uptimeOf(pid);
  const views = heaps.map((thread, index) => new BytesView(heap, thread, around.environments[index]!, startedAt));
  const workerIds = new Map(views.flatMap((view) => withView(view, () => view.workerIds())));
  around.environments = around.environments.filter(({ address }) => workerIds.has(address));
  const kernelThreads = threadsOf(pid);
  const threads = new Map<number, Look>();
  const at = performance.now();
  for (const view of views) {
    const { isMain, address, loop } = view.environment;
    // A thread of ours has no id, and nor has a worker that is starting or ending.
    const id = isMain ? 0 : workerIds.get(address);
    if (id === undefined) continue;
    // A worker's loop is on its thread's stack.
    const isIts = ({ tid, stackPointer = 0 }: KernelThread): boolean =>
      isMain ? tid === pid : loop > stackPointer && loop - stackPointer < WORKER_STACK_BYTES;
    const [kernel] = kernelThreads.filter(isIts).sort((a, b) => b.stackPointer! - a.stackPointer!);
    threads.set(
      view.thread.address,
      withView(view, () => lookInto(view, id, kernel)),
    );
  }
  if ([...threads.values()].some(({ id }) => id === 0)) return { threads, at };
  throw unreadable("Node's main thread was not found in it, as when it is starting or ending");
}

function lookInto(view: BytesView, id: number, kernel: KernelThread | undefined): Look {
  const { heap, environment } = view;
  // A loop that polls will have moved on by the time that the rest is described.
  const leads = new Leads();
  heap.memory.forget();
  for (const timer of pendingTimers(BRIEF_MS).slice(0, MAX_BRIEF)) leads.addTimer(timer);
  const steps = stepsIn(
    view,
    leads.found.flatMap(({ target }) => view.promiseOf(target) ?? []),
  );
  const { pollFd, turnMark } = environment;
  const marks: Look['marks'] = new Map();
  // A function whose promise was not found may have made it a moment ago, if the loop has turned.
  for (const { waiter, handler, promise } of steps)
    if (waiter ?? handler) marks.set(waiter ?? promise, promise || turnMark);
  for (const [subject, mark] of progressIn(view)) marks.set(addressOf(subject), mark);
  const isIdle = kernel?.call === 'poll' && kernel.pollFd === pollFd;
  const promises = steps.flatMap(({ waiter, promise, next }) => (waiter ? [promise, next!] : []));
  const collections = heap.pages.watch(view.thread.address, [...marks.keys(), ...promises]);
  const isWhole = !collections.hasCompacted();
  return { id, view, steps, leads, marks, collections, isWhole, kernel, turnMark: isIdle ? undefined : turnMark };
}

/**
 * The earlier look only says which waits stand still. A full collection since then does no harm, if that look was over before
 * it and has all the old waits where they are now.
 */
function isComparable({ view, marks }: Look, before: Look | undefined): boolean {
  if (!before?.collections.hasCompacted()) return true;
  const isKnown = (address: Tagged): boolean => before.marks.has(address) || view.heap.pages.isYoung(address);
  return before.isWhole && !before.collections.hasMovedObjects() && [...marks.keys()].every(isKnown);
}

/** A thread that is out of its loop at both looks gets the longer gap too, in which to come back. */
function isUnchanged({ marks, turnMark }: Look, before: Look | undefined): boolean {
  if (turnMark !== undefined && before?.turnMark !== undefined) return false;
  return marks.size === before?.marks.size && [...marks].every(([address, mark]) => before.marks.get(address) === mark);
}

function factsOf(look: Look, before: Look | undefined, gapMs: number, question: number | undefined): ReadFacts {
  const { view, steps, marks } = look;
  // After a collection, a young address is another object's.
  const isYoung = (mark: unknown): boolean => typeof mark === 'number' && view.heap.pages.isYoung(mark);
  const hasScavenged = before?.collections.hasScavenged();
  const hasMoved = (address: Tagged): boolean =>
    before?.marks.get(address) !== marks.get(address) || (hasScavenged! && [address, marks.get(address)].some(isYoung));
  return withView(view, () => {
    const thread = threadFactOf(look, before, gapMs);
    const awaits = new Awaits(view, steps);
    const description = describeThread(view, look.leads);
    for (const [fact, subject] of description.subjects) fact.hasMoved = hasMoved(addressOf(subject));
    const asked = itemsOf(peek(view.question(question), 'marks'));
    const addresses = asked.map((mark) => addressOf(mark as object));
    const inputsOf = agreedInputs(view, asked as object[], awaits, () => new Awaits(view, before?.steps ?? []));
    const referrers = new Referrers(view.heap, SEARCH_PASSES);
    const waits = waitsIn(view, awaits, description, {
      marks: new Map(asked.map((mark, index) => [mark as object, index])),
      hasMoved: ({ step }) => hasMoved(step.waiter ?? step.promise),
      referrers,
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
      markCount: asked.length,
      inputs: addresses.map((mark) => inputsOf([mark])),
      guards:
        thread.blockedMs === undefined
          ? answerAboutGuards(view, awaits, new Referrers(view.heap, PROOF_PASSES), view.question(question), inputsOf)
          : {},
      unseen: view.heap.isCut ? [CUT] : [],
    };
  });
}

function threadFactOf({ id, view, kernel, turnMark }: Look, before: Look | undefined, gapMs: number): ThreadFact {
  const { state = 'running', call, descriptor, stackPointer } = kernel ?? {};
  const fact: ThreadFact = {
    id,
    state,
    call,
    descriptor,
    isIdle: turnMark === undefined,
    isLoader: view.isLoader || undefined,
  };
  if (turnMark === undefined || turnMark !== before?.turnMark) return fact;
  const frames = stackPointer === undefined ? [] : stackOf(view.heap, view.thread.address, stackPointer);
  const links = frames.map((frame) => view.linkAt(frame));
  const stack = links.flatMap(({ frame }) => frame ?? []);
  const api = waitOf(links, 1, undefined)?.on?.api;
  return { ...fact, blockedMs: Math.round(gapMs), stack, api };
}

/** Gives what promises wait for among `marks`, if both looks say the same. */
function agreedInputs(view: BytesView, marks: object[], awaits: Awaits, earlier: () => Awaits): InputsOf {
  const indexes = new Map(marks.map((mark, index) => [addressOf(mark), index]));
  // A callback stands for the promises that it may settle, as may any other code.
  for (const [index, mark] of marks.entries())
    for (const resolver of isFunction(mark) ? resolversOf(mark, 1) : []) indexes.set(view.promiseOf(resolver)!, index);
  let before: Awaits | undefined;
  return (starts) => {
    const found = awaits.inputsOf(starts, indexes);
    if (!found || !isDeepStrictEqual(found, (before ??= earlier()).inputsOf(starts, indexes))) return undefined;
    return { ...found, isSure: found.isSure && !found.marks.some((index) => isFunction(marks[index])) };
  };
}

/** What was not found may only have moved. */
function withoutProofs(facts: Facts): ReadFacts {
  const waits = facts.waits?.map((wait) => (wait.on?.isDropped ? { ...wait, on: undefined } : wait));
  return { ...facts, waits, guards: {}, inputs: [], unseen: [UNSTEADY] };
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
