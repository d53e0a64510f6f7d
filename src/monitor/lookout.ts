/**
 * The one loop that looks at this thread. Each tick takes a snapshot, which is empty and cheap unless a wait is overdue.
 * Every so often it adds what is pending: the requests and `close()` calls that have stalled, and what could explain a finding.
 */
import { captureSite } from '../core/call-site.js';
import { now } from '../core/clock.js';
import { contained, warnOnce } from '../core/faults.js';
import { counted, duration, total } from '../core/quantities.js';
import { mapStack } from '../core/source-maps.js';
import { clearInterval, setInterval } from '../core/timers.js';
import { tracing } from '../core/tracing.js';
import { Ages, type Memory, PATIENCE } from '../diagnose/ages.js';
import type { Finding } from '../diagnose/finding.js';
import { indexBy } from '../diagnose/groups.js';
import { hasUserFrame, linesKey } from '../diagnose/lines.js';
import { type Pending, pendingOf } from '../diagnose/pending.js';
import { findStandstill, leftWaiting } from '../diagnose/rules/standstill.js';
import { combined, pendingInThreads } from '../diagnose/threads.js';
import { jobLabel } from '../diagnose/wording/requests.js';
import { gaps } from '../record/late-awaits.js';
import { forgetCalls } from '../record/running.js';
import { location, workingDirectory } from '../report/render/phrases.js';
import type { Snapshot } from '../snapshot/graph.js';
import type { Facts, RequestFact, WaitFact } from '../snapshot/facts.js';
import { takeFacts, takeOverdue } from '../snapshot/take-facts.js';
import { catchUpWithAwaits } from '../snapshot/record/waits.js';
import { markHolders } from '../snapshot/record/jobs.js';
import type { Marks } from '../snapshot/look.js';
import { unfinishedPipes, unrefedFacts } from '../snapshot/record/mishaps.js';
import { readOwnProcessNow } from '../inspect/own-process.js';
import { mapFacts } from '../snapshot/source-maps.js';
import { takeSnapshotInSlices } from '../snapshot/take.js';
import type { MonitorSettings } from './monitor.js';
import { Pacer } from './pacer.js';
import { type Read, type Stall, UnaskedReads } from './unasked-reads.js';

export interface PendingPart {
  pending: Pending[];
  unseen?: string[];
}

/** What is pending, said unasked. */
export interface Notice extends PendingPart {
  summary: string;
  advice?: string;
}

export interface LookoutOwner {
  settings(): MonitorSettings;
  openFindings(): Finding[];
  /** Runs work that stops the event loop, without that passing for the program's doing. */
  withoutBlockedLoopAlarm<T>(work: () => T): T;
  onSnapshot(snapshot: Snapshot): void;
  onNotice(notice: Notice): void;
  /** For the report file, beside a finding. */
  onPending(part: PendingPart): void;
}

export const LAST_WORDS = 'The process is hung, and is ending with code 70.';
/** Someone is at the terminal, and should not wait long for a notice. */
const MAX_GAP_MS = 500;
const MAX_READ_MS = 2000;
/** Longer than the gap between two looks, however slow the machine. */
const READ_LASTS_MS = 30_000;
/** An orchestrator usually kills a process 30 s after its SIGTERM. */
const MAX_SHUTDOWN_MS = 10_000;
const SHUTDOWN = 'shutdown';
const MAX_SAID = 1000;
const EXIT_DEPTH = 30;
const NOT_LISTED = 'What is pending could not be listed';
const NEEDS_ALL = 'Await stacks, and the lines that made timers and sockets, are only recorded with --trace all.';
const MAKE_IT_AN_ERROR =
  'Node only treats this as an error under a top-level await. To make this an error anywhere, pass the entry to run() from futurelock.';

let speaksUnasked = false;

/** For `futurelock run`: from now on, says what is pending when the program stands still or ends. */
export function speakUnasked(): void {
  speaksUnasked = true;
}

export class Lookout {
  readonly #owner: LookoutOwner;
  readonly #snapshotPacer = new Pacer();
  readonly #factsPacer = new Pacer();
  readonly #said = new Set<string>();
  readonly #reads = new UnaskedReads();
  #shutdown: { signal: string; since: number; said?: string } | undefined;
  /** The report file has yet to get what the latest read found. It gets that only beside a finding. */
  #owesPending = false;
  /** A notice waits for one read of memory, which knows who could end each wait. */
  #readToSpeak: (Partial<Read> & { until: number; staleAt: number }) | undefined;
  #memory: Memory = new Map();
  /** From the last look at what is pending. Absent if nothing seemed wrong then. */
  #facts: Facts | undefined;

  constructor(owner: LookoutOwner) {
    this.#owner = owner;
  }

  /** Called from the event loop, so no call of the program's is under way. */
  tick(): void {
    forgetCalls();
    const { threshold } = this.#owner.settings();
    this.#owner.withoutBlockedLoopAlarm(catchUpWithAwaits);
    this.#snapshotPacer.tick(threshold, (done) =>
      snapshotSoon(threshold, (snapshot) => {
        done();
        if (snapshot) this.#passOn(snapshot);
      }),
    );
  }

  /** The app has been sent a signal, and handles it. */
  noteShutdown(signal: string): void {
    this.#shutdown ??= { signal, since: now() };
  }

  /** Reads this process's memory, whatever that costs. It gives why not, if that failed, and never rejects. */
  async readNow(): Promise<string | undefined> {
    await this.#read();
    return this.#reads.problem;
  }

  /** All that is pending, in every thread, by the records and the latest read. Without a read, `walked` may stand in. */
  pending(walked?: Facts): PendingPart {
    const { own = walked, workers = [] } = this.#reads.latest ?? {};
    const recorded = mapFacts(this.#allFacts());
    const waits = combined(recorded.waits ?? [], own?.waits ?? [], tracing.all && !gaps.hasAny);
    const { pending, unseen } = pendingInThreads([
      { ...recorded, waits, unseen: [...(own?.unseen ?? []), ...(recorded.unseen ?? [])] },
      ...workers,
    ]);
    return { pending, ...(unseen.length > 0 && { unseen }) };
  }

  /** `snapshot` with what is pending at this moment, for a dump or for a process that is ending. */
  withFreshFacts(snapshot: Snapshot, walked?: WaitFact[]): Snapshot {
    const facts = this.#factsFor(snapshot, new Ages(this.#memory, now()));
    return { ...snapshot, facts: facts && this.#withRead({ ...facts, waits: facts.waits ?? walked }, false) };
  }

  /** Called as the process exits: by itself if `drained`, or else through `process.exit()`. */
  noticeAtExit(drained: boolean, isEntryWaiting = false): Notice | undefined {
    if (!speaksUnasked) return undefined;
    const recorded = this.#allFacts();
    if (drained) recorded.mishaps?.push(...unrefedFacts());
    const facts = mapFacts(recorded);
    const findings = this.#owner.openFindings();
    const left = (waits = facts.waits): Pending[] => leftWaiting(pendingOf({ ...facts, waits }), findings, drained);
    let pending = left();
    // The records do not follow an await through Node's module loader.
    if (drained && (pending.length > 0 || isEntryWaiting)) {
      const found = readOwnProcessNow().threads?.[0]?.waits ?? [];
      pending = left(withCauses(facts.waits, found));
    }
    if (drained && pending.length === 0 && findings.length === 0) pending = left(mapFacts(unfinishedPipes()).waits);
    if (pending.length === 0) return undefined;
    const waiting = `with ${counted(total(pending), 'call')} still waiting`;
    if (drained) {
      const summary = `The process is ending because nothing is left to run, ${waiting}.`;
      return { summary, pending, advice: process.exitCode || isEntryWaiting ? undefined : MAKE_IT_AN_ERROR };
    }
    const [exit] = mapStack(captureSite(EXIT_DEPTH).frames);
    const where = exit ? ` at ${location(exit, workingDirectory({}))}` : '';
    return { summary: `The process is ending through process.exit()${where}, ${waiting}.`, pending };
  }

  /** All that is pending, with the ages that the loop has seen. It changes nothing that a later look would find. */
  #allFacts(ages = new Ages(this.#memory, now())): Facts {
    return takeFacts({ earlier: ages });
  }

  #passOn(snapshot: Snapshot): void {
    const { threshold } = this.#owner.settings();
    const look = (done: () => void): void => {
      this.#owner.withoutBlockedLoopAlarm(() => this.#lookAtPending(snapshot));
      done();
    };
    // A finding's first line in the log should have its explanation already.
    if (snapshot.nodes.length > 0 && !this.#facts) look(() => {});
    else this.#factsPacer.run(look, { gap: Math.min(threshold / 2, speaksUnasked ? MAX_GAP_MS : Infinity) });
    this.#owner.onSnapshot(this.#facts ? { ...snapshot, facts: this.#facts } : snapshot);
  }

  readonly #lookAtPending = contained(NOT_LISTED, (snapshot: Snapshot): void => {
    const ages = new Ages(this.#memory, now());
    const all = speaksUnasked ? this.#allFacts(ages) : undefined;
    const facts = this.#factsFor(snapshot, ages, all);
    this.#readIfDue(facts);
    this.#facts = facts && this.#withRead(facts, true);
    if (this.#owesPending && this.#reads.latest && this.#owner.openFindings().length > 0) {
      this.#owesPending = false;
      this.#keepPending();
    }
    if (all) this.#speakIfStill(all, ages);
    this.#memory = ages.memory;
  });

  /** What the rules need besides the graph. Nothing, and little work, unless something is overdue. */
  #factsFor({ nodes }: Snapshot, ages: Ages, taken?: Facts): Facts | undefined {
    const { threshold, ignore } = this.#owner.settings();
    const overdue = takeOverdue(ages, { olderThan: threshold * PATIENCE, ignore });
    if (!overdue && nodes.length === 0) return undefined;
    const { waits, handles } = (tracing.all && (taken ?? this.#allFacts(ages))) || {};
    // A resource may be holding up any of these. Without their ages, none passes for a stall.
    const open = nodes.some(({ type }) => type === 'wait') ? takeOverdue(ages, { olderThan: 0 })?.requests : undefined;
    const requests = [...(overdue?.requests ?? []), ...(open ?? []).map((each) => ({ ...each, since: undefined }))];
    const peers = handles?.filter(({ socket }) => socket?.exchange);
    return { takenAt: ages.takenAt, closes: overdue?.closes, jobs: overdue?.jobs, requests, waits, handles: peers };
  }

  #readIfDue({ requests = [], jobs = [], takenAt }: Facts = { takenAt: now() }): void {
    const { threshold } = this.#owner.settings();
    const patience = threshold * PATIENCE;
    const ageOf = ({ since = takenAt }: { since?: number }): number => takenAt - since;
    const overdue = requests.filter((request) => ageOf(request) >= patience);
    const shutdownMs = this.#shutdown ? ageOf(this.#shutdown) : 0;
    const isShuttingDown = shutdownMs >= Math.min(threshold, MAX_SHUTDOWN_MS);
    const piles = new Map([...indexBy(requests, ({ id }) => id)].map(([id, equal]) => [id, total(equal)]));
    // A job's second read comes as soon as the two can show that it has stood still for long enough.
    const growthAt = (age: number): number | undefined =>
      age < patience ? 1 + (patience + threshold / 50) / age : undefined;
    const stalls: Stall[] = [
      ...overdue.map(({ id, isAbandoned }) => ({ id: id!, size: isAbandoned ? piles.get(id) : undefined })),
      ...jobs.map((job) => ({ id: jobLabel(job), size: ageOf(job), growth: growthAt(ageOf(job)) })),
      ...this.#findingsToExplain().map((id) => ({ id })),
      ...(isShuttingDown ? [{ id: SHUTDOWN, size: shutdownMs, growth: 2 }] : []),
    ];
    if (this.#reads.isDue(stalls, { keepMs: patience, isUrgent: isShuttingDown }))
      void this.#read().then(() => this.#useRead(isShuttingDown));
  }

  /** A request's or a job's stall has had its read already, and at `all` the records say enough. */
  #findingsToExplain(): string[] {
    const findings = tracing.all ? [] : this.#owner.openFindings();
    return findings
      .filter(
        ({ kind, resource, request, job, stalled }) =>
          kind !== 'blocked-loop' && !stalled && (resource ?? !(request ?? job)),
      )
      .map(({ fingerprint }) => fingerprint);
  }

  #read(): Promise<void> {
    const { threshold, ignore } = this.#owner.settings();
    const marks: Marks = [];
    const jobs = contained(NOT_LISTED, () =>
      this.#owner.withoutBlockedLoopAlarm(() => {
        markHolders(marks);
        const ages = new Ages(this.#memory, now());
        return takeOverdue(ages, { olderThan: threshold * PATIENCE, ignore, marks })?.jobs;
      }),
    )();
    return this.#reads.read(marks, jobs ?? [], this.#findingsToExplain());
  }

  readonly #useRead = contained(NOT_LISTED, (isShuttingDown: boolean): void => {
    const { problem } = this.#reads;
    if (problem) warnOnce('The log will lack await stacks, since this process cannot read its memory', problem);
    if (!isShuttingDown) return void (this.#owesPending = !problem);
    const { pending, unseen } = this.#owner.withoutBlockedLoopAlarm(() => this.pending());
    const said = pending
      .flatMap((entry) => (entry.idle || entry.type === 'handle' ? [] : linesKey(entry.stack)))
      .sort()
      .join();
    const { signal, since, said: before } = this.#shutdown!;
    this.#shutdown!.said = said;
    const summary = `The process is still alive ${duration(now() - since)} after ${signal}.`;
    if (said !== before) this.#owner.onNotice({ summary, pending, unseen });
  });

  /** A stall with no await of its own may be at one that could not be tied to it, so then the log gets the facts too. */
  #keepPending(): void {
    const part = this.pending();
    const isUnexplained = ({ request, resource, waiters }: Finding): boolean =>
      Boolean(request && !resource && !waiters[0]?.parkedAt);
    const isUntied = ({ ties, stack, hasMoved }: WaitFact): boolean =>
      !ties?.length && !hasMoved && hasUserFrame(stack);
    if (this.#owner.openFindings().some(isUnexplained) && this.#reads.latest!.own.waits!.some(isUntied))
      this.#owner.onNotice({
        summary: 'A stalled request has no await that could be tied to it. This is all that is waiting.',
        ...part,
      });
    else this.#owner.onPending(part);
  }

  /** Adds what the latest read has found. A new stall `mayWait` a while for its own, so that it is logged once, and whole. */
  #withRead(facts: Facts, mayWait: boolean): Facts {
    const reads = this.#reads;
    const { own, workers, stillMs } = reads.latest ?? {};
    const youngest = facts.takenAt - this.#owner.settings().threshold * PATIENCE * 2;
    const readOf = ({ id, since = 0 }: RequestFact): RequestFact['read'] => {
      // A read that may have missed some waits cannot say that a request has none.
      if (reads.covers(id!)) return own?.unseen?.length ? undefined : 'done';
      return mayWait && !reads.problem && (reads.isReading || since > youngest) ? 'soon' : undefined;
    };
    const telling = own?.waits?.filter(({ ties, stack }) => ties?.length || hasUserFrame(stack));
    return {
      ...facts,
      requests: facts.requests?.map((request) => ({ ...request, read: readOf(request) })),
      jobs: facts.jobs?.map((job) => ({ ...job, stillMs: stillMs?.get(job.id) })),
      waits: telling ? [...(facts.waits ?? []), ...telling] : facts.waits,
      workers: workers?.map(({ takenAt, thread, waits }) => ({
        takenAt,
        thread,
        waits: waits?.filter(({ stack }) => hasUserFrame(stack)),
      })),
    };
  }

  #speakIfStill(facts: Facts, ages: Ages): void {
    const { threshold } = this.#owner.settings();
    const options = { ages, threshold, findings: this.#owner.openFindings(), said: this.#said };
    if (this.#readToSpeak && ages.takenAt > this.#readToSpeak.staleAt) this.#readToSpeak = undefined;
    const read = this.#readToSpeak;
    const mapped = mapFacts(facts);
    const waits = withCauses(mapped.waits, read?.own?.waits ?? []);
    const standstill = findStandstill(pendingOf({ ...mapped, waits }), options);
    if (!standstill || this.#said.size >= MAX_SAID) return;
    const { summary, keys } = standstill;
    const hasAwait = standstill.pending.some(({ type }) => type === 'await');
    if (hasAwait && !read) {
      const awaited = (this.#readToSpeak = {
        until: ages.takenAt + MAX_READ_MS,
        staleAt: ages.takenAt + READ_LASTS_MS,
      });
      return void this.#read().then(() => Object.assign(awaited, this.#reads.latest, { until: 0 }));
    }
    // The looks go on meanwhile, since only they can tell the age of a loop.
    if (read && ages.takenAt < read.until) return;
    this.#readToSpeak = undefined;
    const inWorkers = pendingInThreads(read?.workers ?? []).pending;
    const isLast = ({ type, idle }: Pending): number => Number(Boolean(idle) || (hasAwait && type === 'handle'));
    const pending = [...standstill.pending, ...inWorkers.filter((entry) => !isLast(entry))];
    pending.sort((a, b) => isLast(a) - isLast(b));
    for (const key of keys) this.#said.add(key);
    const unseen = !tracing.all ? [NEEDS_ALL] : facts.unseen?.length ? facts.unseen : undefined;
    this.#owner.onNotice({ summary, pending, unseen });
  }
}

/** The recorded waits, with what memory has added to them. Of those that only memory has, the imports. */
function withCauses(recorded: WaitFact[] = [], found: WaitFact[]): WaitFact[] {
  return combined(recorded, found, true).filter((wait, index) => index < recorded.length || wait.on?.imports);
}

/** Takes a snapshot in slices. It gives none if that failed. */
export function snapshotSoon(olderThan: number, done: (snapshot: Snapshot | undefined) => void): void {
  let finished = false;
  let waker: NodeJS.Timeout | undefined = undefined;
  takeSnapshotInSlices({ olderThan }, (error, snapshot) => {
    finished = true;
    clearInterval(waker);
    if (!snapshot) warnOnce('A snapshot failed', error);
    done(snapshot);
  });
  // An idle event loop does not wake for the next slice's unreferenced immediate, but it does for a timer.
  if (!finished) waker = setInterval(() => {}, 1).unref();
}
