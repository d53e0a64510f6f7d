/**
 * When a process reads its own memory unasked, and what it keeps of that. A read is for a stall that no read has looked at yet,
 * so one that lasts an hour costs no more than one of a minute.
 */
import { threadId } from 'node:worker_threads';
import { now } from '../core/clock.js';
import { hashOf } from '../core/hash.js';
import { elapsed } from '../core/timers.js';
import { Ages, type Memory, PATIENCE } from '../diagnose/ages.js';
import { hasUserFrame, linesKey } from '../diagnose/lines.js';
import { type ReadFacts, readOwnProcess } from '../inspect/own-process.js';
import { guardQuestions, noteAnswers, openGuards } from '../snapshot/guard-questions.js';
import type { Facts, JobFact, WaitFact } from '../snapshot/facts.js';
import type { Marks } from '../snapshot/look.js';
import { allowRestsIfReadable, endRestsIf, markUnfollowed, unfollowedStalls } from './unfollowed-holders.js';

/** A reason to read. */
export interface Stall {
  id: string;
  /** For what a healthy service may always have, such as long jobs. It is read again once this has grown `growth` times. */
  size?: number;
  growth?: number;
}

/** What one read has found: in this thread, with each wait's `ties`, and in the others. */
export interface Read {
  own: Facts;
  workers: Facts[];
  /** For how long each job had stood at one await. */
  stillMs: Map<string, number>;
}

/** Reads take this share of a core, once the first few have had their burst. */
const SHARE = 0.015;
const BURST_READS = 3;
/** So that neither one large size nor one failure keeps it from reading for ever. */
const FORGET_MS = 600_000;
const MAX_WAIT_MS = 15_000;

export class UnaskedReads {
  latest: Read | undefined;
  /** Why the last read failed, as a clause. */
  problem: string | undefined;
  /** The stalls that `latest` speaks for, each with when it was last seen. */
  readonly #covered = new Map<string, number>();
  readonly #sizes = new Map<string, { next: number; forgetAt: number }>();
  #jobs: Memory = new Map();
  /** When all that reads have cost will have been earned. */
  #earnedAt = 0;
  #lastCostMs = 0;
  #startedAt = 0;
  #retryAt = 0;
  #reading: Promise<void> | undefined;

  constructor() {
    allowRestsIfReadable();
  }

  /** A read is under way, and is still worth waiting for. */
  get isReading(): boolean {
    return this.#reading !== undefined && elapsed() - this.#startedAt < MAX_WAIT_MS;
  }

  covers(id: string): boolean {
    return this.#covered.has(id);
  }

  /** Call it at each look. Whether to read now: one of `stalls` calls for it, and there is time to spare or it `isUrgent`. */
  isDue(stalls: Stall[], { keepMs, isUrgent }: { keepMs: number; isUrgent: boolean }): boolean {
    const time = elapsed();
    for (const { id } of stalls) if (this.#covered.has(id)) this.#covered.set(id, time);
    for (const [id, seenAt] of this.#covered) if (time - seenAt > keepMs) this.#covered.delete(id);
    for (const [id, { forgetAt }] of this.#sizes) if (time >= forgetAt) this.#sizes.delete(id);
    if (stalls.length + this.#covered.size === 0) this.latest = undefined;
    const open = openGuards();
    const guards = open.map(({ id, since, proofs }): Stall => ({
      id: `${id} ${proofs}`,
      size: now() - since + keepMs,
    }));
    const due = [...stalls, ...guards, ...unfollowedStalls(now() - keepMs / PATIENCE)].filter(({ id, size }) =>
      size === undefined ? !this.covers(id) : size >= (this.#sizes.get(id)?.next ?? 0),
    );
    const isAffordable = time >= this.#retryAt && this.#earnedAt - time <= (BURST_READS * this.#lastCostMs) / SHARE;
    // One proof is worth nothing without the second.
    const isHalfProved = open.some(({ proofs }) => proofs > 0);
    if (due.length === 0 || this.#reading || !(isAffordable || isUrgent || isHalfProved)) return false;
    for (const { id, size, growth = 3 } of due) {
      if (size !== undefined) this.#sizes.set(id, { next: size * growth, forgetAt: time + FORGET_MS });
    }
    return true;
  }

  /** Joins a read that is under way. It never rejects. `stalls` are the ids that it speaks for, besides those of `marks`. */
  read(marks: Marks, jobs: JobFact[], stalls: string[]): Promise<void> {
    return (this.#reading ??= this.#read(marks, jobs, stalls).finally(() => (this.#reading = undefined)));
  }

  async #read(marks: Marks, jobs: JobFact[], stalls: string[]): Promise<void> {
    const takenAt = now();
    this.#startedAt = elapsed();
    const unfollowed = markUnfollowed(marks);
    const ids = marks.map(([, id]) => id);
    const guards = [...guardQuestions(), ...unfollowed.questions];
    const reading = await readOwnProcess({ marks: marks.map(([subject]) => subject), guards });
    this.problem = reading.problem;
    endRestsIf(reading.problem);
    this.#covered.clear();
    this.latest = undefined;
    if (!reading.threads) return void (this.#retryAt = elapsed() + FORGET_MS);
    this.#lastCostMs = reading.cpuMs;
    this.#earnedAt = Math.max(this.#earnedAt, elapsed()) + reading.cpuMs / SHARE;
    const own: ReadFacts = reading.threads.find(({ thread }) => thread?.id === threadId) ?? { takenAt };
    // Without its marks a read ties nothing, so each stall calls for another.
    if ((own.markCount ?? 0) < marks.length) return this.#sizes.clear();
    for (const id of [...ids, ...stalls]) this.#covered.set(id, elapsed());
    noteAnswers(guards, own.guards);
    unfollowed.note(own);
    const workers = reading.threads.filter((facts) => facts !== own);
    const waits =
      own.waits?.map((wait) => ({ ...wait, ties: [...new Set(wait.marks?.map((mark) => ids[mark]!))] })) ?? [];
    const ages = new Ages(this.#jobs, takenAt);
    const stillMs = jobs.map(({ id, threadId: runsIn, progress }): [string, number] => {
      const { its, state } =
        runsIn === undefined ? waitsOfMark(ids.indexOf(id), waits) : waitsOfThread(runsIn, workers);
      const isStill = its.length > 0 && !its.some(({ hasMoved }) => hasMoved);
      const since = ages.since(id, isStill ? hashOf(`${progress} ${state} ${its.map(placeOf).sort()}`) : NaN);
      const timers = its.flatMap(({ on }) => on?.handles?.filter(({ kind }) => kind === 'timer') ?? []);
      return [id, takenAt - Math.max(since, ...timers.map((timer) => timer.since ?? 0))];
    });
    this.#jobs = ages.memory;
    this.latest = { own: { ...own, waits }, workers, stillMs: new Map(stillMs) };
  }
}

/** `state` is the same in two reads if no loop among their functions has gone round. */
interface JobsWaits {
  its: WaitFact[];
  state: number;
}

function waitsOfMark(mark: number, waits: WaitFact[]): JobsWaits {
  const its = waits.filter(({ marks }) => marks?.includes(mark));
  return { its, state: its.reduce((sum, { marks, states }) => sum + states![marks!.indexOf(mark)]!, 0) };
}

function waitsOfThread(id: number, workers: Facts[]): JobsWaits {
  const { thread, waits = [] } = workers.find((facts) => facts.thread?.id === id) ?? {};
  const its = thread?.isIdle ? waits.filter(({ stack }) => hasUserFrame(stack)) : [];
  return { its, state: its.reduce((sum, { state = 0 }) => sum + state, 0) };
}

/** Another child, or more bytes on a socket, is progress too. */
function placeOf({ stack, on }: WaitFact): string {
  const peers = on?.handles?.map(({ id, socket }) => [id, socket?.bytesRead, socket?.bytesWritten]);
  return `${linesKey(stack)} ${peers}`;
}
