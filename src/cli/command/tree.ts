/** The processes of a command: which there are, what they have been doing, and ending them. */
import { setTimeout as sleep } from 'node:timers/promises';
import { MS_PER_TICK, readProc, STAT, statusOf } from '../../core/proc.js';
import { type Interval, lasting, type Traffic } from '../../diagnose/rules/process-tree.js';
import { birthOf, type ProcessRow, processTable, withDescendants } from '../processes.js';

/** A longer gap between samples means that we were suspended, as by Ctrl-Z, and the command with us. */
const MAX_INTERVAL_MS = 2000;
const POLL_MS = 25;
/** How long processes get to end after each signal. */
const GRACE_MS = { SIGTERM: 3000, SIGKILL: 2000 };

interface Counters {
  cpuMs: number;
  /** Only while its main thread has work to do: how many times that has gone to sleep. */
  sleeps: string | undefined;
  /** It changes when a child has been reaped, even one that no sample saw. */
  reaped: string | undefined;
  /** It begins with the bytes read and written, and the calls that read and wrote. */
  io: number[];
}

export class ProcessTree {
  /** The latest first. */
  history: Interval[] = [];
  readonly #mark: string;
  readonly #firstBirth: number;
  /** The birth of each member, by pid. It stays one when its parent ends. */
  #members: Map<number, string | undefined>;
  #last = { at: performance.now(), counters: new Map<number, Counters>() };

  /** `mark` is a variable and its value, which the command hands down to what it starts. */
  constructor(
    readonly root: number,
    mark: string,
  ) {
    this.#mark = mark;
    this.#members = new Map([[root, birthOf(root)]]);
    this.#firstBirth = Number(birthOf(root));
  }

  /** Each before its children. */
  members(): ProcessRow[] {
    const table = processTable();
    const births = new Map(table.map(({ pid, stat }) => [pid, stat?.[STAT.birth]]));
    const isYoung = (pid: number): boolean => Number(births.get(pid)) >= this.#firstBirth;
    const isKnown = (pid: number): boolean => this.#members.has(pid) && this.#members.get(pid) === births.get(pid);
    // One whose parent ended between two samples has only its environment to show where it came from.
    const isOrphan = ({ pid, parent }: ProcessRow): boolean =>
      isYoung(pid) && !isYoung(parent) && readProc(pid, 'environ').split('\0').includes(this.#mark);
    const rows = withDescendants(table, (row) => isKnown(row.pid) || isOrphan(row));
    this.#members = new Map(rows.map(({ pid }) => [pid, births.get(pid)]));
    return rows;
  }

  /** Adds the time since the last sample to the history, and keeps `keepMs` of it. */
  sample(keepMs: number): void {
    const history = [this.#advance(), ...this.history];
    this.history = lasting(history, keepMs) ?? history;
  }

  /** Leaves out the time since the last sample, in which the processes worked for us. True if they are still the same. */
  skip(): boolean {
    const interval = this.#advance();
    if (interval.hasChanged) this.history.unshift(interval);
    return !interval.hasChanged;
  }

  /** Gives those that outlived SIGKILL, such as another user's. */
  async end(): Promise<ProcessRow[]> {
    for (const signal of ['SIGTERM', 'SIGKILL'] as const) {
      const told = new Set<number>();
      const deadline = performance.now() + GRACE_MS[signal];
      for (let rows; (rows = this.members()).length > 0 && performance.now() < deadline; await sleep(POLL_MS)) {
        // What a process starts in order to clean up shares its grace.
        if (signal === 'SIGTERM' && told.size > 0) continue;
        for (const { pid } of rows) if (!told.has(pid)) send(pid, signal, 'SIGCONT');
        for (const { pid } of rows) told.add(pid);
      }
    }
    return this.members();
  }

  #advance(): Interval {
    const before = this.#last;
    const counters = new Map(this.members().map((row) => [row.pid, countersOf(row)]));
    this.#last = { at: performance.now(), counters };
    const ms = Math.min(this.#last.at - before.at, MAX_INTERVAL_MS);
    const cpuMs = new Map<number, number>();
    let hasChanged = counters.size !== before.counters.size;
    const traffic: Traffic[] = [];
    for (const [pid, now] of counters) {
      const then = before.counters.get(pid);
      // On a crowded machine, a process that never sleeps may still get little of a CPU.
      cpuMs.set(pid, now.sleeps && now.sleeps === then?.sleeps ? ms : now.cpuMs - (then?.cpuMs ?? 0));
      hasChanged ||= !then || now.reaped !== then.reaped;
      const [read = 0, written = 0, reads = 0, writes = 0] = now.io.map((count, at) => count - (then?.io[at] ?? 0));
      traffic.push({ read: { bytes: read, calls: reads }, written: { bytes: written, calls: writes } });
    }
    return { ms, cpuMs, hasChanged, traffic };
  }
}

function countersOf({ pid, stat = [] }: ProcessRow): Counters {
  return {
    cpuMs: (Number(stat[STAT.userTicks]) + Number(stat[STAT.systemTicks])) * MS_PER_TICK,
    sleeps: stat[STAT.state] === 'R' ? statusOf(pid, 'voluntary_ctxt_switches')[0] : undefined,
    reaped: stat[STAT.childFaults],
    io: readProc(pid, 'io').match(/\d+/g)?.map(Number) ?? [],
  };
}

function send(pid: number, ...signals: NodeJS.Signals[]): void {
  try {
    for (const signal of signals) process.kill(pid, signal);
  } catch {
    // It has just ended, or is another user's.
  }
}
