/** One look at a part of this thread, for a test. */
import type { Entry } from '../core/entries.js';
import type { Finding } from '../diagnose/finding.js';
import { focusOn } from '../diagnose/focus.js';
import type { Report } from '../report/report.js';
import { takeSnapshot } from '../snapshot/take.js';
import { type Monitor, openFindingsOf } from './monitor.js';

/** What a look has found. */
export interface Hang {
  /** It is confirmed that the subject can never finish. */
  isProved: boolean;
  /** The findings that the subject waits behind or, if there are none, those on its resources. Never empty. */
  findings: Finding[];
  /** Those of them that would be confirmed, but that a guard may have been handed on. */
  delayed: Finding[];
  /** The test has no timer, I/O, child or worker of its own under way. */
  isIdle: boolean;
  report: Report;
  takenAt: number;
}

export interface Look {
  /** A promise or a task. With none, only the resources are looked at. */
  subject?: object;
  /** The uids of the resources to look at. */
  resources?: string[];
  threshold?: number;
  /** Takes it that nothing can run any more. */
  drained?: boolean;
  /** Gives the best suspicion now, however young the waits are. */
  impatient?: boolean;
  /** It is a simulation that has touched nothing real, so no real timer or I/O can end it. */
  isSelfContained?: boolean;
}

/** Looks at what the test of `entry` is waiting for. */
export function lookWith(monitor: Monitor, entry: Entry, look: Look): Hang | undefined {
  const { subject, resources, drained, impatient, threshold = monitor.config.threshold } = look;
  const taken = takeSnapshot({ olderThan: impatient ? 0 : threshold, drained, entry: { ...entry, subject } });
  const snapshot = look.isSelfContained ? { ...taken, work: [] } : taken;
  const examined = monitor.diagnose(snapshot, { threshold, impatient }, (whole) =>
    focusOn(whole, entry.id, new Set(resources)),
  );
  // The others ask "what if", and must not change a later verdict.
  if (!drained && !impatient) monitor.record(examined);
  const { diagnosis } = examined;
  const { stuck, findings: behind, isIdle = false } = diagnosis.entries[0]!;
  const all = diagnosis.findings;
  const chosen = subject && behind.length > 0 ? all.filter(({ key }) => behind.includes(key)) : all;
  if (chosen.length === 0) return undefined;
  const whole = monitor.preview(examined);
  const report = { ...whole, findings: whole.findings.filter(({ resolvedAt }) => !resolvedAt) };
  const findings = openFindingsOf(report, chosen);
  const delayed = openFindingsOf(
    report,
    chosen.filter(({ isOnlyDelayed }) => isOnlyDelayed),
  );
  if (findings.length === 0) return undefined;
  return { isProved: stuck && subject !== undefined, isIdle, findings, delayed, report, takenAt: diagnosis.takenAt };
}

/** `hang`, if any of its findings `matches`, and with only those. */
export function narrowed(hang: Hang | undefined, matches: (finding: Finding) => boolean): Hang | undefined {
  const findings = hang?.findings.filter(matches) ?? [];
  return hang && findings.length > 0 ? { ...hang, findings } : undefined;
}
