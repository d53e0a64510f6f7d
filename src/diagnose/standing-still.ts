/** Whether a tree of processes stands still, by what the system counts for each. */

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
export const WRITING_THRESHOLDS = 6;

/** `history` begins with the latest interval. */
export function motionOf(history: readonly Interval[], threshold: number): Motion {
  const recent = lasting(history, threshold);
  if (!recent || !isIdle(recent)) return 'moving';
  if (!recent.some(hasOutput)) return 'still';
  const longer = lasting(history, threshold * WRITING_THRESHOLDS);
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
