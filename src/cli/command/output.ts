/** What the wrapper of a command writes to stderr. */
import { renderAnnotation } from '../../report/render/annotation.js';
import { workingDirectory } from '../../report/render/phrases.js';
import { headlines } from '../../report/render/processes.js';
import { renderText } from '../../report/render/text.js';
import type { Report } from '../../report/report.js';
import { isTerminal, Log, screenOptions } from '../../watchdog/output/log.js';
import type { Stderr } from '../../watchdog/output/stderr.js';

/** For a time-out or a signal. It is text wherever it goes, since a person will read it. */
export function conclusion(report: Report): string {
  const { GITHUB_ACTIONS, GITHUB_WORKSPACE = workingDirectory({}) } = process.env;
  const annotation = GITHUB_ACTIONS === 'true' ? `${renderAnnotation(report, GITHUB_WORKSPACE)}\n` : '';
  return textOf(report) + annotation;
}

/** For what is said unasked. As for a script, it is text on a terminal and lines of JSON otherwise. */
export function log(report: Report, stderr: Stderr): void {
  if (isTerminal()) return stderr.write(textOf(report));
  const { summary, findings, pending = [], unseen } = report;
  const lines = new Log();
  for (const finding of findings) lines.announce({ event: 'found', finding });
  if (summary) lines.notice({ summary: headlines(report, workingDirectory({})).join(' '), pending, unseen });
  lines.finish();
}

function textOf(report: Report): string {
  return `\n${renderText(report, isTerminal() ? screenOptions() : {})}\n\n`;
}
