import type { Diagnosis } from '../diagnose/index.js';
import { warnOnce } from '../core/faults.js';
import type { Report } from '../report/report.js';
import type { Snapshot } from '../snapshot/graph.js';
import { takeSnapshot } from '../snapshot/take.js';
import { Examiner } from './examiner.js';
import { HangError } from './hang-error.js';
import { Log } from './output/log.js';
import { DEFAULTS, type Settings } from './settings.js';

/** One examination, as the watched thread sees it. */
export interface Verdict {
  diagnosis: Diagnosis;
  /** Built when it is asked for. */
  report(): Report;
}

export interface ExamineOptions extends Pick<Settings, 'threshold'>, Partial<Pick<Settings, 'ignore'>> {
  /** Only waits at least this old are looked at; by default, all. */
  olderThan?: number;
  /** Nothing can run any more. */
  drained?: boolean;
  /** Gives the best suspicion now, however young the waits are. */
  impatient?: boolean;
  /** Cuts the snapshot down to the part that is of interest. */
  focus?: (snapshot: Snapshot) => Snapshot;
}

/** Examines this thread at once. It needs no watchdog, and logs and records nothing. */
export function examineNow(options: ExamineOptions): Verdict {
  const { threshold, ignore = [], olderThan = 0, drained, impatient, focus = (whole) => whole } = options;
  const examiner = new Examiner({ ...DEFAULTS, threshold, ignore, log: 'none' }, new Log(), warnOnce);
  const examined = examiner.diagnose(focus(takeSnapshot({ olderThan, drained })), { impatient });
  return { diagnosis: examined.diagnosis, report: () => examiner.preview(examined) };
}

/** The error for an entry that waits behind the findings with these `keys`. */
export function hangErrorOf(verdict: Verdict, keys: readonly string[]): HangError {
  const report = verdict.report();
  const own = verdict.diagnosis.findings.filter(({ key }) => keys.includes(key));
  const fingerprints = new Set(own.map(({ finding }) => finding.fingerprint));
  const shown = report.findings.filter(({ fingerprint, resolvedAt }) => !resolvedAt && fingerprints.has(fingerprint));
  return new HangError(report, shown.length > 0 ? shown : undefined);
}
