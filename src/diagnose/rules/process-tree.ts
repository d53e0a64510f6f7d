/** Whether a tree of processes stands still, by what the system counts for each, and at which of them the waiting ends. */
import { PATIENCE } from '../ages.js';
import type { Finding } from '../finding.js';
import { hasUserFrame } from '../lines.js';
import type { Pending } from '../pending-entry.js';

/** What the tree did between two samples. */
export interface Interval {
  ms: number;
  /** By pid. Time spent waiting for a CPU counts. */
  cpuMs: ReadonlyMap<number, number>;
  /** A process began or ended. */
  hasChanged: boolean;
  /** Of each process. */
  traffic: readonly Traffic[];
}

/** The bytes that went through terminals, files, pipes and sockets, and the calls that moved them. */
export interface Traffic {
  read: { bytes: number; calls: number };
  written: { bytes: number; calls: number };
}

/** `writing` is a tree that has long done nothing but write: it may be a spinner, or slow progress. */
export type Motion = 'moving' | 'writing' | 'still';

/** Timers, a collection and our own watchdog take less of a core than this. */
const IDLE_SHARE = 0.1;
/** The system counts CPU time in steps of this. */
const CPU_STEP_MS = 10;
const BUSY_SHARE = 0.5;
/** An event loop is woken by a write of this many bytes, which is no output. */
const WAKE_UP_BYTES = 8;

/** `history` begins with the latest interval. */
export function motionOf(history: readonly Interval[], threshold: number): Motion {
  const recent = lasting(history, threshold);
  if (!recent || !isIdle(recent)) return 'moving';
  if (!recent.some(hasOutput)) return 'still';
  const longer = lasting(history, threshold * PATIENCE);
  return longer && isIdle(longer) ? 'writing' : 'moving';
}

/** Whether a process has been computing for most of the last threshold, or of as much of it as there is. */
export function isBusy(history: readonly Interval[], threshold: number, pid: number): boolean {
  const recent = lasting(history, threshold) ?? history;
  return cpuOf(recent, pid) > lengthOf(recent) * BUSY_SHARE;
}

/** The latest intervals that add up to `ms`, if there are enough. */
export function lasting(history: readonly Interval[], ms: number): Interval[] | undefined {
  let covered = 0;
  const last = history.findIndex((interval) => (covered += interval.ms) >= ms);
  return last < 0 ? undefined : history.slice(0, last + 1);
}

/** Processes that only answer each other, as esbuild and its host do every second, read all that they write. */
function hasOutput({ traffic }: Interval): boolean {
  const hasData = ({ bytes, calls }: Traffic['read']): boolean => bytes !== calls * WAKE_UP_BYTES;
  const writers = traffic.filter(({ written }) => hasData(written));
  const unread = writers.reduce((sum, { read, written }) => sum + written.bytes - read.bytes, 0);
  return unread !== 0 || writers.some(({ read }) => !hasData(read));
}

function isIdle(intervals: readonly Interval[]): boolean {
  const allowed = lengthOf(intervals) * IDLE_SHARE + CPU_STEP_MS;
  const pids = [...intervals[0]!.cpuMs.keys()];
  return !intervals.some(({ hasChanged }) => hasChanged) && pids.every((pid) => cpuOf(intervals, pid) <= allowed);
}

function cpuOf(intervals: readonly Interval[], pid: number): number {
  return intervals.reduce((sum, { cpuMs }) => sum + (cpuMs.get(pid) ?? 0), 0);
}

function lengthOf(intervals: readonly Interval[]): number {
  return intervals.reduce((sum, { ms }) => sum + ms, 0);
}

export interface SeenProcess {
  pid: number;
  /** Absent if its parent is not of the tree. */
  parent?: number;
  isBusy: boolean;
  /** It is asleep on a pipe to or from another process of the tree. */
  waitsOnPipe: boolean;
  /** It is asleep until a child ends, as a shell is. */
  waitsForChild: boolean;
  /** Only the open ones. */
  findings: readonly Finding[];
  pending: readonly Pending[];
}

/** What a process shows, from the strongest reason to lead with it down. */
const SHOWS = {
  finding: 0,
  /** An await, a request, a query or a blocked loop at a line of the user's, other than for a child. */
  ownWait: 1,
  work: 2,
  awaitOfChild: 3,
  /** A timer or a socket of the user's, or an await of what often idles by design, such as a server. */
  handle: 4,
  nothing: 5,
  pipe: 6,
  /** A parent that shows nothing, and has a child that could be what it waits for. */
  child: 7,
} as const;

/** `processes` has each before its children. */
export function leadOf(processes: readonly SeenProcess[]): SeenProcess | undefined {
  const depths = new Map<number | undefined, number>();
  for (const { pid, parent } of processes) depths.set(pid, (depths.get(parent) ?? 0) + 1);
  const shows = new Map(processes.map((each) => [each, shownBy(each, processes)]));
  const [lead] = processes.toSorted((a, b) => shows.get(a)! - shows.get(b)! || depths.get(b.pid)! - depths.get(a.pid)!);
  if (!lead || shows.get(lead) !== SHOWS.awaitOfChild) return lead;
  const awaited = new Set(usersEntries(lead).map(({ child }) => child));
  const isAny = isBlocked(lead);
  const below = new Set<number | undefined>();
  for (const { pid, parent } of processes) {
    if (awaited.has(pid) || below.has(parent) || (isAny && parent === lead.pid)) below.add(pid);
  }
  return leadOf(processes.filter(({ pid }) => below.has(pid))) ?? lead;
}

function isBlocked({ findings, pending }: SeenProcess): boolean {
  return (
    findings.some(({ kind }) => kind === 'blocked-loop') ||
    pending.some(({ type, idle, threadId }) => type === 'thread' && !idle && !threadId)
  );
}

function usersEntries({ pending }: Pick<SeenProcess, 'pending'>): Pending[] {
  return pending.filter(({ idle, stack }) => !idle && hasUserFrame(stack));
}

function shownBy(seen: SeenProcess, processes: readonly SeenProcess[]): number {
  const children = processes.filter(({ parent }) => parent === seen.pid);
  const entries = usersEntries(seen);
  if (seen.findings.some(({ kind }) => kind !== 'blocked-loop')) return SHOWS.finding;
  if (seen.isBusy) return SHOWS.work;
  // Asleep in a call that blocks, such as `execSync`.
  if (isBlocked(seen)) return children.length > 0 ? SHOWS.awaitOfChild : SHOWS.ownWait;
  if (entries.some(({ type, child }) => type !== 'handle' && !child)) return SHOWS.ownWait;
  if (entries.some(({ type }) => type !== 'handle')) return SHOWS.awaitOfChild;
  if (seen.pending.some(({ stack, child }) => !child && hasUserFrame(stack))) return SHOWS.handle;
  if (children.some(({ waitsOnPipe }) => seen.waitsForChild || !waitsOnPipe)) return SHOWS.child;
  return seen.waitsOnPipe ? SHOWS.pipe : SHOWS.nothing;
}
