/** One look at a part of this thread, for a test. */
import { closeEntry, openEntry } from '../core/entries.js';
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
}

export function lookWith(
  monitor: Monitor,
  { subject, resources, drained, impatient, ...rest }: Look,
): Hang | undefined {
  const { threshold = monitor.config.threshold } = rest;
  // Open only for the look, or a watchdog in this thread would take it for one of its own.
  const entry = subject && openEntry(subject);
  let snapshot;
  try {
    snapshot = takeSnapshot({ olderThan: impatient ? 0 : threshold, drained });
  } finally {
    if (entry) closeEntry(entry);
  }
  const examined = monitor.diagnose(snapshot, { threshold, impatient }, (whole) =>
    focusOn(whole, entry?.id, new Set(resources)),
  );
  // The others ask "what if", and must not change a later verdict.
  if (!drained && !impatient) monitor.record(examined);
  const { diagnosis } = examined;
  if (diagnosis.findings.length === 0) return undefined;
  const [judged] = diagnosis.entries;
  const keys = judged?.findings.length ? judged.findings : diagnosis.findings.map(({ key }) => key);
  const report = monitor.preview(examined);
  const open = { ...report, findings: report.findings.filter(({ resolvedAt }) => !resolvedAt) };
  const findings = openFindingsOf(open, diagnosis, keys);
  return { isProved: judged?.stuck ?? false, findings, report: open, takenAt: diagnosis.takenAt };
}

/** `hang`, if any of its findings `matches`, and with only those. */
export function narrowed(hang: Hang | undefined, matches: (finding: Finding) => boolean): Hang | undefined {
  const findings = hang?.findings.filter(matches) ?? [];
  return hang && findings.length > 0 ? { ...hang, findings } : undefined;
}
