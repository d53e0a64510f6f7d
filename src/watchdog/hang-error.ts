import type { Finding } from '../diagnose/finding.js';
import { FuturelockError } from '../core/errors.js';
import { renderFinding } from '../report/render/text.js';
import type { Report } from '../report/report.js';

/** Something that was being waited for is confirmed to be stuck. Its message is the diagnosis. */
export class HangError extends FuturelockError {
  override name = 'HangError';
  declare readonly report: Report;

  /** The message shows `findings`, by default the report's open ones. */
  constructor(report: Report, findings: readonly Finding[] = report.findings.filter(({ resolvedAt }) => !resolvedAt)) {
    const texts = findings.map((finding) => renderFinding(finding));
    super('ERR_FUTURELOCK_HANG', texts.join('\n\n'));
    // Not enumerable, or printing the error would bury the diagnosis under the graph.
    Object.defineProperty(this, 'report', { value: report });
  }
}
