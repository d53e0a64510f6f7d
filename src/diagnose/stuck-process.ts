/** At which process of a tree the waiting ends. The others wait for it, or wait to be given work. */
import type { Finding } from './finding.js';
import { hasUserFrame } from './lines.js';
import type { Pending } from './pending-entry.js';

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
