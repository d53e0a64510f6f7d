import { now } from '../core/clock.js';
import type { Finding } from '../diagnose/finding.js';
import type { Memory } from '../diagnose/ages.js';
import { analyse, type AnalysisOptions, type Diagnosed, type Diagnosis, judge } from '../diagnose/index.js';
import { buildReport, type ReportParts } from '../report/build.js';
import type { Report } from '../report/report.js';
import type { Snapshot } from '../snapshot/graph.js';
import { mapSnapshot } from '../snapshot/source-maps.js';
import { Ledger, type LedgerEvent } from './ledger.js';

export interface MonitorSettings {
  /** In milliseconds. */
  threshold: number;
  /** Fingerprints, names of resources and routes. */
  ignore: readonly string[];
}

export interface Examined {
  snapshot: Snapshot;
  diagnosis: Diagnosis;
  memory?: Memory;
}

/** Diagnoses a series of snapshots and keeps their history. It writes nothing, and can run on any thread. */
export class Monitor<Settings extends MonitorSettings = MonitorSettings> {
  ledger = new Ledger();
  /** What a report's graph is drawn from. */
  latest = nothingExamined();
  /** What the last look that was recorded leaves for the next. */
  memory: Memory = new Map();
  #blocked: Diagnosed | undefined;

  constructor(public config: Settings) {}

  get openFindings(): Finding[] {
    return [...this.ledger.state.open.values()];
  }

  /** Records nothing, so that asking a question never changes a later verdict. */
  diagnose(raw: Snapshot, options?: Partial<AnalysisOptions>, focus = (whole: Snapshot) => whole): Examined {
    const { snapshot: judged, memory } = judge(raw, this.memory);
    const snapshot = mapSnapshot(focus(judged));
    const diagnosis = analyse(snapshot, { threshold: this.config.threshold, ...options });
    return { snapshot, memory, diagnosis: withoutIgnored(diagnosis, this.config.ignore) };
  }

  /** Gives what has been found, confirmed or cleared since the last record. */
  record(examined: Examined): LedgerEvent[] {
    this.latest = examined;
    this.memory = examined.memory ?? this.memory;
    return this.ledger.update(findingsOf(examined, this.#blocked), now());
  }

  /** Opens the finding of a blocked event loop, which no snapshot can show, or clears it. */
  recordBlocked(blocked: Diagnosed | undefined): LedgerEvent[] {
    this.#blocked = blocked && !isIgnored(blocked, this.config.ignore) ? blocked : undefined;
    return this.record(this.latest);
  }

  /** The report as it would be if `examined` and `blocked` were recorded. Nothing is. */
  preview(examined = this.latest, blocked = this.#blocked): Report {
    const ledger = new Ledger(structuredClone(this.ledger.state));
    ledger.update(findingsOf(examined, blocked), now());
    return this.report(examined, ledger);
  }

  protected report(examined: Examined, ledger: Ledger, extra?: Pick<ReportParts, 'threadId' | 'dropped'>): Report {
    const dropped = { findings: ledger.dropped, ...extra?.dropped };
    return buildReport({ ...examined, ...extra, findings: ledger.findings, pid: process.pid, dropped });
  }
}

/** The findings of `report`, with their history, that `chosen` have become. */
export function openFindingsOf(report: Report, chosen: readonly Diagnosed[]): Finding[] {
  const fingerprints = new Set(chosen.map(({ finding }) => finding.fingerprint));
  return report.findings.filter(({ fingerprint, resolvedAt }) => !resolvedAt && fingerprints.has(fingerprint));
}

function findingsOf({ diagnosis }: Examined, blocked: Diagnosed | undefined): Diagnosed[] {
  return blocked ? [...diagnosis.findings, blocked] : diagnosis.findings;
}

/** An entry that waits only behind ignored findings is not stuck. */
function withoutIgnored(diagnosis: Diagnosis, ignore: readonly string[]): Diagnosis {
  if (ignore.length === 0) return diagnosis;
  const findings = diagnosis.findings.filter((diagnosed) => !isIgnored(diagnosed, ignore));
  const entries = diagnosis.entries.map((entry) => {
    const kept = findings.filter(({ key }) => entry.findings.includes(key));
    const stuck = entry.stuck && kept.some(({ finding }) => finding.confidence === 'confirmed');
    return { ...entry, stuck, findings: kept.map(({ key }) => key) };
  });
  return { ...diagnosis, findings, entries };
}

function isIgnored(
  { finding: { fingerprint, resource, request, job } }: Diagnosed,
  ignore: readonly string[],
): boolean {
  const names = [
    fingerprint,
    resource?.name,
    job?.queue,
    request?.route,
    request && `${request.method} ${request.route}`,
  ];
  return ignore.some((item) => names.includes(item));
}

function nothingExamined(): Examined {
  const takenAt = now();
  return {
    snapshot: { takenAt, drained: false, nodes: [], entries: [], uncovered: [] },
    diagnosis: { takenAt, findings: [], entries: [], stuck: [] },
  };
}

/** Whether `healthy` and `exit: hung` act on a finding at time `at`. */
export function isUnhealthy(
  { confidence, foundAt, resolvedAt, job }: Pick<Finding, 'confidence' | 'foundAt' | 'resolvedAt' | 'job'>,
  { unhealthyAfter = Infinity }: { unhealthyAfter?: number | undefined },
  at: number,
): boolean {
  // Healthy jobs run long.
  return !resolvedAt && (confidence === 'confirmed' || (!job && at - Date.parse(foundAt) >= unhealthyAfter));
}
