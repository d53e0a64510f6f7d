/** What can call the program's code without a promise settling first. */
import { readdirSync, readlinkSync } from 'node:fs';
import { basename } from 'node:path';
import { isMainThread } from 'node:worker_threads';
import { withOuter } from '../../core/entries.js';
import { unlessGone } from '../../core/gone.js';
import { linkOf, readProc } from '../../core/proc.js';
import { signalListeners } from '../../core/process-handles.js';
import { isAtLeast } from '../../core/version.js';
import { isWorker } from '../../inspect/handles.js';
import { isKindOf, peek, peekObject, peekSymbol, view } from '../../inspect/peek.js';
import { activeHandles, handleOf, isStreamSocket } from '../../inspect/sockets.js';
import type { NativeHandle } from '../../inspect/view.js';
import { atomicWaits, subscribers, unlistedHandles } from '../../record/handles.js';
import { origins } from '../../record/origins.js';
import type { Origin } from '../../record/records.js';
import { pendingTimers } from '../../record/timers.js';
import { watching } from '../../record/watching.js';
import type { GraphBuilder } from '../builder.js';
import type { WorkFact } from './facts.js';
import { idOf } from './ids.js';

const MAX_OF_A_KIND = 2000;
const timersOfGraph = new WeakMap<GraphBuilder, Set<Origin | undefined>>();

/** As of the first question in a snapshot, but for timers that were set since. */
export function isTimerPending(graph: GraphBuilder, timer: Origin): boolean {
  let pending = timersOfGraph.get(graph);
  if (!pending) timersOfGraph.set(graph, (pending = new Set([...pendingTimers()].map(([, each]) => each))));
  return pending.has(timer) || (graph.slice > 1 && timer.since >= graph.takenAt);
}

export function workUnderWay({ takenAt, drained, cutoff }: GraphBuilder): WorkFact[] {
  const active = process.getActiveResourcesInfo();
  const hasRequests = view().requests().length;
  const isBusy = hasRequests || active.includes('Immediate');
  const handles = activeHandles();
  // A look for overdue waits is made by a timer or a message of ours, so something is keeping the event loop alive.
  const isOutput = (subject: object): boolean => isStandardStream(subject) && peek(subject, 'fd') !== 0;
  const isAliveUnseen = cutoff < takenAt && !active.includes('Timeout') && handles.every(isOutput);
  // A runner's threads keep each other busy, so a test in one goes by the jobs that it was seen to start.
  const job: WorkFact[] =
    !drained && (isAliveUnseen || mayHaveJob())
      ? [{ kind: 'thread', since: takenAt, tests: isMainThread ? 'any' : [] }]
      : [];
  return [
    ...timers(takenAt, active.filter((type) => type === 'Timeout').length),
    ...handles.flatMap(handle).slice(0, MAX_OF_A_KIND),
    ...unlistedHandles().flatMap(unlistedHandle).slice(0, MAX_OF_A_KIND),
    ...(isBusy && !drained ? [{ kind: 'io', since: takenAt, tests: 'any' } as const] : []),
    ...listening().slice(0, MAX_OF_A_KIND),
    // A report names the first, and this is the least certain.
    ...job,
  ];
}

/** What waits for a call from outside, and has no handle of its own. */
function listening(): WorkFact[] {
  const subscribed = [...subscribers].filter(([reference, isSubscribed]) => {
    const client = reference.deref();
    return client && isSubscribed(client as never);
  });
  return [
    ...signalListeners().map((listener): WorkFact => ({ kind: 'signal', ...unknownOrigin(listener) })),
    ...subscribed.map((): WorkFact => ({ kind: 'subscription', isOfSetUp: true })),
    ...[...atomicWaits].map((started): WorkFact => ({ kind: 'atomic-wait', ...originOf(started) })),
  ];
}

function timers(at: number, keepingAlive: number): WorkFact[] {
  const facts: WorkFact[] = [];
  let unseen = keepingAlive - watching.foreignTimers;
  for (const [timer, started] of pendingTimers()) {
    if (!started) continue;
    if (timer.hasRef()) unseen--;
    const isBackground = started.whose === 'unknown' && (!timer.hasRef() || timer._repeat !== null);
    if (started.whose === 'library') continue;
    const dueAt = Math.max(at, started.since + timer._idleTimeout);
    const kind = isBackground ? 'library-timer' : timer._repeat === null ? 'timer' : 'interval';
    facts.push({ kind, dueAt, ...originOf(started) });
  }
  facts.sort((a, b) => a.since! - b.since!).splice(MAX_OF_A_KIND / 2, facts.length - MAX_OF_A_KIND);
  return unseen > 0 ? [...facts, { kind: 'interval' }] : facts;
}

function handle(subject: object): WorkFact[] {
  if (isKindOf(subject, 'ChildProcess') && origins.get(subject)) return [];
  const opened = origins.get(subject) ?? origins.get(peekObject(subject, '_parent') ?? subject);
  const io: WorkFact[] = [{ kind: kindOf(subject), ...(opened ? originOf(opened) : unknownOrigin(subject)) }];
  if (!isStreamSocket(subject)) return io;
  if (peek(subject, 'connecting') || peek(peek(subject, '_writableState'), 'length')) return io;
  const message = peekObject(subject, '_httpMessage');
  if (peek(subject, 'server') && peek(subject, 'parser')) {
    return message ? [{ kind: peek(message, '_header') ? 'io' : 'request', id: idOf(message), tests: 'any' }] : io;
  }
  if (isStandardStream(subject)) {
    // It matters only if it is being read.
    const events = peek(subject, '_events');
    return (peek(events, 'data') ?? peek(events, 'readable')) ? io : [];
  }
  if (opened?.whose !== 'library' || message) return io;
  const plain = origins.get(subject) ? subject : peekObject(subject, '_parent');
  return opened.readAtWrite === nativeOf(plain!)?.bytesRead ? io : [];
}

/** A library's own helpers are unref'd while they idle. */
function unlistedHandle(subject: object): WorkFact[] {
  const opened = origins.get(subject);
  if (!opened) return [];
  const native = nativeOf(subject);
  const isCounted = native && (opened.countsUnrefd || native.hasRef?.() !== false);
  return isCounted ? [{ kind: kindOf(subject), ...originOf(opened) }] : [];
}

function isStandardStream(subject: object): boolean {
  return isStreamSocket(subject) && typeof peek(subject, 'fd') === 'number';
}

function kindOf(subject: object): WorkFact['kind'] {
  if (isKindOf(subject, 'Server')) return 'server';
  return isKindOf(subject, 'ChildProcess') ? 'child' : isWorker(subject) ? 'worker' : 'io';
}

/** A UDP socket keeps its handle with its state. */
function nativeOf(subject: object): NativeHandle | undefined {
  return handleOf(subject) ?? peekObject(peekSymbol(subject, 'state symbol'), 'handle');
}

function originOf({ since, entry, isCausedByUser }: Origin): Pick<WorkFact, 'since' | 'tests' | 'isOfSetUp'> {
  const entries = withOuter(entry);
  const isOfSetUp = entry ? entries.some(({ isHook }) => isHook) : isCausedByUser;
  return { since, tests: entries.map(({ id }) => id), isOfSetUp };
}

/** It may be a test's or its file's, unless it was there before watching began. */
function unknownOrigin(subject: object): Pick<WorkFact, 'isOfSetUp'> {
  return { isOfSetUp: !watching.earlier.has(subject) };
}

/** Running, or waiting for the disk. An older libuv leaves its threads the process's title, so any thread may be one. */
const AT_WORK = isAtLeast(process.versions.uv, '1.50.0') ? /\(libuv-worker\) [RD] / : /\) [RD] [^)]*$/;
const HAS_COUNT = /^eventfd-count:\s*[1-9a-f]/m;

let wakers: string[] | undefined;

/**
 * Node lists no job of its thread pool, such as a hash, a compression or an addon's work. Linux shows them all the same.
 * A job is on a thread that is at work, or else it has finished and signalled the event loop, which has yet to call it back.
 * The threads are read first, so that a job which finishes meanwhile is seen in the one place or the other.
 */
function mayHaveJob(): boolean {
  return isAnotherThreadAtWork() || isLoopSignalled();
}

function isAnotherThreadAtWork(): boolean {
  const notOfThePool = [String(process.pid), basename(unlessGone(() => readlinkSync('/proc/thread-self')) ?? '')];
  return namesIn('/proc/self/task').some(
    (task) => !notOfThePool.includes(task) && AT_WORK.test(readProc('self', `task/${task}/stat`)),
  );
}

function isLoopSignalled(): boolean {
  // A server has thousands of descriptors, and this thread's loop made its own before any code ran.
  wakers ??= namesIn('/proc/self/fd').filter((fd) => linkOf('self', fd) === 'anon_inode:[eventfd]');
  return wakers.some((fd) => HAS_COUNT.test(readProc('self', `fdinfo/${fd}`)));
}

const namesIn = (folder: string): string[] => unlessGone(() => readdirSync(folder)) ?? [];
