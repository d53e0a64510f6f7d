/** What is pending in all threads of a process that was looked at twice. What stood still comes first. */
import { duration } from '../core/quantities.js';
import type { Fact, Facts, ThreadFact, WaitFact } from '../snapshot/facts.js';
import type { Party } from './finding.js';
import { folded, hasUserFrame, lineKey } from './lines.js';
import { idleLast } from './pending-entry.js';
import { type Pending, pendingOf } from './pending.js';

const CALLS: Partial<Record<NonNullable<ThreadFact['call']>, string>> = {
  poll: 'waiting',
  sleep: 'sleeping',
  child: 'waiting for a child',
  futex: 'asleep on a futex',
  lock: "waiting for a file's lock",
  open: 'blocked opening a file',
  connect: 'connecting',
};
const NO_STACK = 'Add --attach to see the line that it is running.';

export function pendingInThreads(threads: readonly Facts[]): { pending: Pending[]; unseen: string[] } {
  const parts = [false, true].flatMap((hasMoved) => threads.flatMap((facts) => entriesOf(facts, hasMoved)));
  const states = threads.flatMap(({ thread }) => (thread?.state ? threadEntry(thread) : []));
  return {
    pending: idleLast([...states.filter(({ idle }) => !idle), ...parts, ...states.filter(({ idle }) => idle)]),
    unseen: threads.flatMap(({ thread, unseen = [] }) =>
      unseen.map((text) => (thread?.id ? `Worker thread ${thread.id}: ${text}` : text)),
    ),
  };
}

/** What the kernel says that a thread is doing, as a phrase. */
export function kernelStateOf({ state, call, descriptor }: Omit<ThreadFact, 'id'>): string {
  if (state === 'stopped' || state === 'running') return state;
  if (state === 'disk') return 'waiting for a disk or a device';
  // What Node gives a child as a pipe is a socket.
  const what = descriptor && descriptor.fd <= 2 && descriptor.kind === 'socket' ? 'pipe' : descriptor?.kind;
  if (call === 'read') return descriptor?.fd === 0 ? 'asleep, reading its input' : `asleep, reading a ${what}`;
  if (call === 'write') return what === 'pipe' ? 'blocked writing to a full pipe' : `blocked writing to a ${what}`;
  return (call && CALLS[call]) ?? 'waiting';
}

/** What a thread that has a state is doing, as a phrase. */
export function activityOf(thread: ThreadFact): string {
  const { isIdle, state, blockedMs, api } = thread;
  const doing = isIdle && state !== 'stopped' ? 'waiting in its event loop' : kernelStateOf(thread);
  return api && blockedMs !== undefined ? `${doing} in Node's ${api}` : doing;
}

export function threadParty(name: string, state: string, stack: Party['stack']): Party {
  return { name, stack, count: 1, durationMs: 0, state };
}

export function threadName({ id, isLoader }: ThreadFact): string {
  return id === 0 ? 'the main thread' : isLoader ? "the loader's thread" : `worker thread ${id}`;
}

function entriesOf(facts: Facts, hasMoved: boolean): Pending[] {
  const id = facts.thread?.id ?? 0;
  const only = <F extends Fact>(list: F[] = []): F[] => list.filter((fact) => Boolean(fact.hasMoved) === hasMoved);
  // A pool that an await stack leads to is shown with that stack.
  const shown = new Set(only(facts.waits).map(({ on }) => JSON.stringify(on?.pool)));
  const entries = pendingOf({
    takenAt: facts.takenAt,
    waits: only(facts.waits),
    // A worker waits for messages by design.
    handles: only(facts.handles).filter(({ kind }) => id === 0 || kind !== 'port'),
    requests: only(facts.requests),
    jobs: only(facts.jobs),
    closes: only(facts.closes),
    mishaps: facts.mishaps,
    queries: only(facts.queries),
    pools: hasMoved ? [] : facts.pools?.filter((pool) => !shown.has(JSON.stringify(pool))),
  });
  const remarks = [
    ...(hasMoved ? ['it moved between two looks'] : []),
    ...(id ? [`in ${threadName(facts.thread!)}`] : []),
  ];
  return entries.map((entry) => ({
    ...entry,
    ...(remarks.length > 0 && { notes: [...remarks, ...(entry.notes ?? [])] }),
    ...(hasMoved && { hint: undefined }),
    ...(id > 0 && { threadId: id }),
  }));
}

function threadEntry(thread: ThreadFact): Pending {
  const { id, blockedMs, stack = [], state } = thread;
  const name = threadName(thread);
  const entry = { type: 'thread', count: 1, stack: folded(stack), ...(id > 0 && { threadId: id }) } as const;
  const doing = activityOf(thread);
  // A signal stops all threads, which is worth saying once.
  if (state === 'stopped' && id === 0 && blockedMs === undefined) return { ...entry, label: `${name}, ${doing}` };
  if (blockedMs === undefined) return { ...entry, label: `${name} (${doing})`, idle: true };
  return {
    ...entry,
    label: `${name}, ${doing}`,
    notes: [`its event loop did not turn in the ${duration(blockedMs)} between two looks`],
    ...(state === 'running' && id === 0 && { hint: NO_STACK }),
    // Libraries park their workers in `Atomics.wait` by design.
    ...(id > 0 && state !== 'running' && !hasUserFrame(stack) && { idle: true }),
  };
}

/** The records know each wait's age and where its promise was made. The heap has who could end it, and the waits that were not recorded. */
export function combined(recorded: WaitFact[], found: WaitFact[], isAllRecorded: boolean): WaitFact[] {
  const lineOf = ({ stack }: WaitFact): string => folded(stack).slice(0, 1).map(lineKey).join();
  const atLine = new Map<string, { first: WaitFact; unmatched: number }>();
  for (const wait of recorded) {
    const { first = wait, unmatched = 0 } = atLine.get(lineOf(wait)) ?? {};
    atLine.set(lineOf(wait), { first, unmatched: unmatched + (wait.count ?? 1) });
  }
  const others = found.flatMap((wait) => {
    const known = atLine.get(lineOf(wait));
    if (!known) return isAllRecorded && wait.hasMoved ? [] : [wait];
    const { on } = known.first;
    known.first.ties = wait.ties ? [...new Set([...(known.first.ties ?? []), ...wait.ties])] : known.first.ties;
    const { holder = on?.holder, isDropped = on?.isDropped, near = on?.near, imports = on?.imports } = wait.on ?? {};
    const isUnexplained = !on?.api && !on?.events && !on?.handles?.some(({ isOver }) => !isOver);
    const api = on?.api ?? (on?.kind === 'native' ? wait.on?.api : undefined);
    const found = { holder, isDropped, near, imports, api, ...(isUnexplained && { events: wait.on?.events }) };
    if (on && !on.isCollected) known.first.on = { ...on, ...found };
    const count = (wait.count ?? 1) - known.unmatched;
    known.unmatched = Math.max(0, -count);
    return count > 0 && !isAllRecorded ? [{ ...wait, count, on: known.first.on }] : [];
  });
  return [...recorded, ...others];
}
