import { elapsed } from '../core/timers.js';
import type { Finding } from '../diagnose/finding.js';
import type { Diagnosed, Diagnosis, Memory } from '../diagnose/index.js';
import { Ledger, type LedgerEvent, type LedgerState } from '../monitor/ledger.js';
import { type Examined, isUnhealthy, Monitor } from '../monitor/monitor.js';
import { mergeReports } from '../report/merge.js';
import type { Report } from '../report/report.js';
import type { Snapshot } from '../snapshot/graph.js';
import type { Log } from './output/log.js';
import { type Announcement, closeWindows, limitRepeats, type Repeats } from './output/repeats.js';
import { writeReport } from './output/report-file.js';
import { isExiting } from './output/stderr.js';
import type { Settings } from './settings.js';

const MAX_THREADS = 100;

export type PendingPart = Pick<Report, 'pending' | 'unseen'>;

/** The watched thread's part of a dump. */
export interface DumpAnswer extends PendingPart {
  snapshot: Snapshot | undefined;
}

export interface Config extends Settings {
  /** Where findings are logged: on stderr, by the app's own logger, or not at all below `futurelock run COMMAND`. */
  log: 'stderr' | 'app' | 'none';
  /** The watchdog's thread starts only once the process has lived for a while, as many never do. */
  startsLate?: boolean;
}

/** All that one thread needs in order to carry on where another stopped. */
export interface History {
  ledger: LedgerState;
  repeats: Repeats;
  droppedLogLines: number;
  memory: Memory;
}

/** What an examiner has just learnt, and has already written to stderr and to the report file. */
export interface Update {
  /** Absent if no snapshot was examined. */
  diagnosis?: Diagnosis;
  announcements: Announcement[];
  history: History;
}

/** The watchdog's monitor, which also writes the log and the report file. It runs on either thread. */
export class Examiner extends Monitor<Config> {
  /** The latest reports of the app's own worker threads. */
  readonly threads = new Map<number, Report>();
  /** Goes into every report. */
  pending: PendingPart = {};
  readonly #log: Log;
  readonly #warn: (place: string, error: unknown) => void;
  readonly #threadId: number | undefined;
  #repeats: Repeats = new Map();
  #droppedElsewhere = 0;

  constructor(config: Config, log: Log, warn: (place: string, error: unknown) => void, threadId?: number) {
    super(config);
    this.#log = log;
    this.#warn = warn;
    this.#threadId = threadId;
  }

  /** The open findings of this thread, and of the app's `running` threads. */
  openFindingsWith(running: Iterable<number> = this.threads.keys()): Finding[] {
    const elsewhere = [...running].flatMap((id) => this.threads.get(id)?.findings ?? []);
    return [...this.openFindings, ...elsewhere.filter(({ resolvedAt }) => !resolvedAt)];
  }

  isHung(running?: Iterable<number>): boolean {
    return this.openFindingsWith(running).some((finding) => isUnhealthy(finding, this.config, elapsed()));
  }

  get mustExit(): boolean {
    return this.config.exit === 'hung' && this.isHung();
  }

  get history(): History {
    const droppedLogLines = this.#droppedElsewhere + this.#log.dropped;
    return { ledger: this.ledger.state, repeats: this.#repeats, memory: this.memory, droppedLogLines };
  }

  set history({ ledger, repeats, droppedLogLines, memory }: History) {
    this.memory = memory;
    this.ledger = new Ledger(ledger);
    this.#repeats = repeats;
    this.#droppedElsewhere = droppedLogLines - this.#log.dropped;
  }

  /** Keeps the reports of the threads that spoke last. */
  adopt(report: Report): void {
    this.threads.delete(report.threadId!);
    this.threads.set(report.threadId!, report);
    if (this.threads.size > MAX_THREADS) this.threads.delete(this.threads.keys().next().value!);
  }

  examine(snapshot: Snapshot): Update {
    return { ...this.#publish(() => this.record(this.diagnose(snapshot))), diagnosis: this.latest.diagnosis };
  }

  setBlocked(blocked: Diagnosed | undefined): Update {
    return this.#publish(() => this.recordBlocked(blocked));
  }

  /** Announces what the rate limit held back until `at`, if anything. */
  catchUp(at = elapsed()): Update | undefined {
    const announcements = closeWindows(this.#repeats, at);
    return announcements.length > 0 ? this.#announce(announcements) : undefined;
  }

  writeReport(): void {
    if (!this.config.report) return;
    try {
      writeReport(this.config.report, this.report(this.latest, this.ledger));
    } catch (error) {
      this.#warn('The report file could not be written', error);
    }
  }

  protected override report(examined: Examined, ledger: Ledger): Report {
    const extra = { threadId: this.#threadId, dropped: { logLines: this.history.droppedLogLines } };
    return mergeReports({ ...super.report(examined, ledger, extra), ...this.pending }, ...this.threads.values());
  }

  #publish(record: () => LedgerEvent[]): Update {
    const { revision } = this.ledger;
    // The log comes first, so that whoever sees the file change finds the line there too.
    const update = this.#announce(limitRepeats(this.#repeats, record(), elapsed()));
    if (this.ledger.revision !== revision) this.writeReport();
    return update;
  }

  #announce(announcements: Announcement[]): Update {
    for (const announcement of announcements) {
      const isBlockage = announcement.finding.kind === 'blocked-loop';
      // That the loop is free again is no news as the process ends, and would follow the program's last words.
      if (isBlockage && announcement.event === 'cleared' && isExiting()) continue;
      // The app's logger cannot run while its thread is blocked.
      const isUrgent = isBlockage && announcement.event === 'found' && this.config.log === 'app';
      if (this.config.log === 'stderr' || isUrgent) this.#log.announce(announcement);
    }
    return { announcements, history: this.history };
  }
}

/** One examination, as the watched thread sees it. */
export interface Verdict {
  diagnosis: Diagnosis;
  /** Built when it is asked for. */
  report(): Report;
}
