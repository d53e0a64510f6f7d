/** One look at what a test is waiting for, and the error that it may lead to. */
import type { Finding } from '../diagnose/finding.js';
import { focusOn } from '../diagnose/focus.js';
import { hasCause, type Suspected } from '../diagnose/rules/patience.js';
import { openFindingsOf } from '../monitor/monitor.js';
import { blindSpots } from '../report/render/phrases.js';
import type { Report } from '../report/report.js';
import { takeSnapshot } from '../snapshot/take.js';
import { HangError } from '../watchdog/hang-error.js';
import { writeReport } from '../watchdog/output/report-file.js';
import { pointAt } from './failure.js';
import type { Scope } from './scope.js';

/** Its findings are those that the subject waits behind or, if there are none, those on its resources. There is at least one. */
export interface Hang extends Suspected {
  /** It is confirmed that the subject can never finish. */
  isProved: boolean;
  /** When the oldest waiter of the first finding began to wait, on a clock that may be virtual. */
  waitingSince: number;
  report: Report;
  takenAt: number;
}

export interface Look {
  /** A promise or a task. With none, only the resources are looked at. */
  subject?: object;
  /** The uids of the resources to look at. By default, those that the test has asked for. */
  resources?: string[];
  threshold?: number;
  /** Takes it that nothing can run any more. */
  drained?: boolean;
  /** Gives the best suspicion now, however young the waits are. */
  impatient?: boolean;
  /** It is a simulation that has touched nothing real, so no real timer or I/O can end it. */
  isSelfContained?: boolean;
}

export type Looker = (options?: Look) => Hang | undefined;

export function lookForHang({ monitor, entry, requested, work }: Scope, look: Look): Hang | undefined {
  const { subject, resources = requested.contended, drained, impatient, threshold = monitor.config.threshold } = look;
  const taken = takeSnapshot({ olderThan: impatient ? 0 : threshold, drained, entry: { ...entry, subject } });
  if (work.hasJob) taken.work?.push({ kind: 'thread', tests: [entry.id] });
  const examined = monitor.diagnose(
    look.isSelfContained ? { ...taken, work: [] } : taken,
    { threshold, impatient },
    (whole) => focusOn(whole, entry.id, new Set(resources)),
  );
  // The others ask "what if", and must not change a later verdict.
  if (!drained && !impatient) monitor.record(examined);
  const { findings: all, entries, takenAt } = examined.diagnosis;
  const { stuck, findings: behind, isIdle = false } = entries[0]!;
  const chosen = subject && behind.length > 0 ? all.filter(({ key }) => behind.includes(key)) : all;
  if (chosen.length === 0) return undefined;
  const whole = monitor.preview(examined);
  const report = { ...whole, findings: whole.findings.filter(({ resolvedAt }) => !resolvedAt) };
  const findings = openFindingsOf(report, chosen);
  if (findings.length === 0) return undefined;
  const delayed = openFindingsOf(
    report,
    chosen.filter(({ isOnlyDelayed }) => isOnlyDelayed),
  );
  const { nodes } = examined.snapshot;
  const waitingSince = (chosen[0]!.waiting ?? []).reduce(
    (first, id) => Math.min(first, nodes[id]!.since ?? 0),
    Infinity,
  );
  return { isProved: stuck && subject !== undefined, isIdle, findings, delayed, waitingSince, report, takenAt };
}

/** `hang`, if any of its findings `matches`, and with only those. */
export function narrowed(hang: Hang | undefined, matches: (finding: Finding) => boolean): Hang | undefined {
  const findings = hang?.findings.filter(matches) ?? [];
  return hang && findings.length > 0 ? { ...hang, findings } : undefined;
}

export function isConfirmedFault(finding: Finding): boolean {
  return finding.confidence === 'confirmed' && hasCause(finding);
}

/** The hang's own findings come first. */
export function reportOf({ report, findings }: Hang): Report {
  return { ...report, findings: [...new Set([...findings, ...report.findings])] };
}

/** The error that fails a test. The report also goes to its file, if the settings name one. */
export function hangError(hang: Hang, { settings, fakeClock }: Scope, note?: string): HangError {
  const report = reportOf(hang);
  if (settings.report) writeReport(settings.report, report);
  const error = new HangError(report, hang.findings);
  const [{ holders, waiters }] = hang.findings as [Finding];
  const stack = [...waiters, ...holders].find((party) => party.stack.length > 0)?.stack ?? [];
  error.message = [error.message, fakeClock.note, ...blindSpots(report), note].filter(Boolean).join('\n\n');
  return pointAt(error, stack);
}
