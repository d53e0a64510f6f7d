import type { Finding } from '../diagnose/finding.js';
import { closeEntry, openEntry } from '../core/entries.js';
import type { Report } from '../report/report.js';
import { blindSpots } from '../report/render/phrases.js';
import { HangError } from '../watchdog/hang-error.js';
import { writeReport } from '../watchdog/output/report-file.js';
import { type ExamineOptions, examineNow } from '../watchdog/verdict.js';
import { pointAt } from './failure.js';
import { focusOn } from '../diagnose/focus.js';
import type { Scope } from './scope.js';

/** What one look at a test has found. */
export interface Hang {
  /** It is confirmed that the subject can never finish. */
  isProved: boolean;
  /** The findings that the subject waits behind or, if there are none, those on its resources. Never empty. */
  findings: Finding[];
  report: Report;
  takenAt: number;
}

export interface Look extends Partial<Pick<ExamineOptions, 'threshold' | 'drained' | 'impatient'>> {
  /** A promise or a task. With none, only the resources are looked at. */
  subject?: object;
  /** The uids of the resources to look at. By default, those that the scope has asked for. */
  resources?: string[];
}

export function lookForHang(scope: Scope, { subject, resources, ...options }: Look): Hang | undefined {
  const { threshold = scope.settings.threshold } = options;
  const own = new Set(resources ?? scope.requested.contended);
  // Open only for the look, or a watchdog in this thread would take it for one of its own.
  const entry = subject && openEntry(subject);
  let verdict;
  try {
    verdict = examineNow({
      ...options,
      threshold,
      ignore: scope.settings.ignore,
      olderThan: options.impatient ? 0 : threshold,
      focus: (snapshot) => focusOn(snapshot, entry?.id, own),
    });
  } finally {
    if (entry) closeEntry(entry);
  }
  const { entries, findings: all, takenAt } = verdict.diagnosis;
  if (all.length === 0) return undefined;
  const [judged] = entries;
  const behind = all.filter(({ key }) => judged?.findings.includes(key));
  const chosen = new Set((behind.length > 0 ? behind : all).map(({ finding }) => finding.fingerprint));
  const report = verdict.report();
  const findings = report.findings.filter(({ fingerprint }) => chosen.has(fingerprint));
  return { isProved: judged?.stuck ?? false, findings, report, takenAt };
}

/** `hang`, if any of its findings `matches`, and with only those. */
export function narrowed(hang: Hang | undefined, matches: (finding: Finding) => boolean): Hang | undefined {
  const findings = hang?.findings.filter(matches) ?? [];
  return hang && findings.length > 0 ? { ...hang, findings } : undefined;
}

/** A stall is only a long wait. */
export function hasCause({ kind }: Finding): boolean {
  return kind !== 'stall';
}

export function isConfirmedFault(finding: Finding): boolean {
  return finding.confidence === 'confirmed' && hasCause(finding);
}

/** Makes suspicions of findings that rest on the assumption that nothing else can run. */
export function doubted(hang: Hang | undefined): Hang | undefined {
  for (const finding of hang?.report.findings ?? []) {
    finding.confidence = 'suspected';
    finding.unknown = ['A timer, a socket or the test runner may yet end the wait.'];
    delete finding.confirmedAt;
  }
  return hang && { ...hang, isProved: false };
}

/** The hang's own findings come first. */
export function reportOf({ report, findings }: Hang): Report {
  return { ...report, findings: [...new Set([...findings, ...report.findings])] };
}

/** The error that fails a test. The report also goes to its file, if the settings name one. */
export function hangError(hang: Hang, { settings }: Scope, note?: string): HangError {
  const report = reportOf(hang);
  if (settings.report) writeReport(settings.report, report);
  const error = new HangError(report, hang.findings);
  const [{ holders, waiters }] = hang.findings as [Finding];
  const stack = [...waiters, ...holders].find((party) => party.stack.length > 0)?.stack ?? [];
  error.message = [error.message, ...blindSpots(report), note].filter(Boolean).join('\n\n');
  return pointAt(error, stack);
}
