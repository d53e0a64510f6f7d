import type { Finding } from '../diagnose/finding.js';
import { analyse, type AnalysisOptions, type Diagnosed, type Diagnosis } from '../diagnose/index.js';
import { now } from '../core/clock.js';
import { buildReport } from '../report/build.js';
import { Ledger, type LedgerState } from '../monitor/ledger.js';
import type { Report } from '../report/report.js';
import type { Snapshot } from '../snapshot/graph.js';
import { mergeReports } from './app-threads.js';
import { isConfirmedHang } from './hang-error.js';
import type { Log } from './output/log.js';
import { type Announcement, closeWindows, limitRepeats, type Repeats } from './output/repeats.js';
import { writeReport } from './output/report-file.js';
import type { Settings } from './settings.js';
import { mapSnapshot } from '../snapshot/source-maps.js';
import { elapsed } from '../core/timers.js';

export interface Config extends Settings {
  /** Where findings are logged: on stderr, by the app's own logger, or nowhere. */
  log: 'stderr' | 'app' | 'none';
}

/** All that one thread needs in order to carry on where another stopped. */
export interface History {
  ledger: LedgerState;
  repeats: Repeats;
  droppedLogLines: number;
}

/** What an examiner has just learnt, and has already written to stderr and to the report file. */
export interface Update {
  /** Absent if no snapshot was examined. */
  diagnosis?: Diagnosis;
  announcements: Announcement[];
  history: History;
}

export interface Examined {
  snapshot: Snapshot;
  diagnosis: Diagnosis;
}

/** Analyses snapshots, keeps the ledger, and writes the log and the report file. It runs on either thread. */
export class Examiner {
  config: Config;
  /** The latest reports of the app's own worker threads. */
  readonly threads = new Map<number, Report>();
  /** What the report's graph is drawn from. */
  latest = nothingExamined();
  readonly #log: Log;
  readonly #warn: (place: string, error: unknown) => void;
  readonly #origin: { threadId?: number };
  #ledger = new Ledger();
  #repeats: Repeats = new Map();
  #droppedElsewhere = 0;
  #blocked: Diagnosed | undefined;

  constructor(config: Config, log: Log, warn: (place: string, error: unknown) => void, threadId?: number) {
    this.config = config;
    this.#log = log;
    this.#warn = warn;
    this.#origin = threadId ? { threadId } : {};
  }

  get openFindings(): Finding[] {
    return [...this.#ledger.state.open.values()];
  }

  /** A confirmed finding is open, and the settings say to exit for that. */
  get mustExit(): boolean {
    if (this.config.exit !== 'hung') return false;
    return [...this.openFindings, ...[...this.threads.values()].flatMap(({ findings }) => findings)].some(
      isConfirmedHang,
    );
  }

  get history(): History {
    const droppedLogLines = this.#droppedElsewhere + this.#log.dropped;
    return { ledger: this.#ledger.state, repeats: this.#repeats, droppedLogLines };
  }

  set history({ ledger, repeats, droppedLogLines }: History) {
    this.#ledger = new Ledger(ledger);
    this.#repeats = repeats;
    this.#droppedElsewhere = droppedLogLines - this.#log.dropped;
  }

  examine(snapshot: Snapshot): Update {
    this.latest = this.diagnose(snapshot);
    return { ...this.#record(), diagnosis: this.latest.diagnosis };
  }

  /** Opens the finding of a blocked loop, or clears it. */
  setBlocked(blocked: Diagnosed | undefined): Update {
    this.#blocked = blocked && !this.#ignores(blocked) ? blocked : undefined;
    return this.#record();
  }

  /** Announces what the rate limit held back until `at`, if anything. */
  catchUp(at = elapsed()): Update | undefined {
    const announcements = closeWindows(this.#repeats, at);
    return announcements.length > 0 ? this.#announce(announcements) : undefined;
  }

  /** Analyses a snapshot, and records nothing. */
  diagnose(raw: Snapshot, options?: Partial<AnalysisOptions>): Examined {
    const snapshot = mapSnapshot(raw);
    const diagnosis = analyse(snapshot, { threshold: this.config.threshold, ...options });
    const findings = diagnosis.findings.filter((diagnosed) => !this.#ignores(diagnosed));
    const entries = diagnosis.entries.map(({ id, stuck, findings: keys }) => {
      const kept = findings.filter(({ key }) => keys.includes(key));
      return {
        id,
        stuck: stuck && kept.some(({ finding }) => finding.confidence === 'confirmed'),
        findings: kept.map(({ key }) => key),
      };
    });
    return { snapshot, diagnosis: { ...diagnosis, findings, entries } };
  }

  /** The report as it would be if `examined` and `blocked` were recorded. Nothing is. */
  preview(examined = this.latest, blocked = this.#blocked): Report {
    const ledger = new Ledger(structuredClone(this.#ledger.state));
    ledger.update([...examined.diagnosis.findings, ...(blocked ? [blocked] : [])], now());
    return this.#report(examined, ledger);
  }

  writeReport(): void {
    if (!this.config.report) return;
    try {
      writeReport(this.config.report, this.#report(this.latest, this.#ledger));
    } catch (error) {
      this.#warn('The report file could not be written', error);
    }
  }

  #record(): Update {
    const { revision } = this.#ledger;
    const current = [...this.latest.diagnosis.findings, ...(this.#blocked ? [this.#blocked] : [])];
    const events = this.#ledger.update(current, now());
    // The log comes first, so that whoever sees the file change finds the line there too.
    const update = this.#announce(limitRepeats(this.#repeats, events, elapsed()));
    if (this.#ledger.revision !== revision) this.writeReport();
    return update;
  }

  #announce(announcements: Announcement[]): Update {
    const { log } = this.config;
    for (const announcement of announcements) {
      // The app's logger cannot run while its thread is blocked.
      const urgent = log === 'app' && announcement.finding.kind === 'blocked-loop' && announcement.event === 'found';
      if (log === 'stderr' || urgent) this.#log.announce(announcement);
    }
    return { announcements, history: this.history };
  }

  #report(examined: Examined, { findings, dropped }: Ledger): Report {
    const losses = { findings: dropped, logLines: this.history.droppedLogLines };
    const own = buildReport({ ...examined, ...this.#origin, findings, pid: process.pid, dropped: losses });
    return mergeReports(own, this.threads.values());
  }

  #ignores({ finding: { fingerprint, resource } }: Diagnosed): boolean {
    return this.config.ignore.some((item) => item === fingerprint || item === resource?.name);
  }
}

function nothingExamined(): Examined {
  const takenAt = now();
  return {
    snapshot: { takenAt, drained: false, nodes: [], entries: [], uncovered: [] },
    diagnosis: { takenAt, findings: [], entries: [], stuck: [] },
  };
}
