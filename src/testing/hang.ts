import type { Finding } from '../diagnose/finding.js';
import { type Hang, type Look, lookWith } from '../monitor/look.js';
import { blindSpots } from '../report/render/phrases.js';
import type { Report } from '../report/report.js';
import { HangError } from '../watchdog/hang-error.js';
import { writeReport } from '../watchdog/output/report-file.js';
import { pointAt } from './failure.js';
import type { Scope } from './scope.js';

export { type Hang, type Look, narrowed } from '../monitor/look.js';

/** Looks at the resources that `scope` has asked for, unless `look` names others. */
export function lookForHang(scope: Scope, look: Look): Hang | undefined {
  return lookWith(scope.monitor, scope.entry, { resources: scope.requested.contended, ...look });
}

/** A stall is only a long wait. */
export function hasCause({ kind }: Finding): boolean {
  return kind !== 'stall';
}

export function isConfirmedFault(finding: Finding): boolean {
  return finding.confidence === 'confirmed' && hasCause(finding);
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
