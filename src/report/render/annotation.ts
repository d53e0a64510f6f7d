/** An error annotation for GitHub Actions, which shows it beside the line and in the job's summary. */
import { isAbsolute, relative } from 'node:path';
import type { Report } from '../report.js';
import { printable } from './phrases.js';
import { headlines, stuckLine, usersLine } from './processes.js';

/** One line. GitHub finds a file by its path from the `workspace`. */
export function renderAnnotation(report: Report, workspace: string): string {
  const frame = stuckLine(report) ?? usersLine(report.pending ?? []);
  const path = frame && (isAbsolute(frame.file) ? relative(workspace, frame.file) : frame.file);
  const place = frame && path && !path.startsWith('../') && { file: path, line: frame.line, col: frame.column };
  const properties = Object.entries({ ...place, title: 'futurelock' }).map(
    ([name, value]) => `${name}=${escaped(String(value), /[%\r\n:,]/g)}`,
  );
  const [finding] = report.findings;
  const awaited = report.pending?.find(({ type, idle }) => type === 'await' && !idle);
  const cause = finding?.summary ?? (awaited && `Awaiting ${awaited.label}.`);
  const message = [...headlines(report, workspace), ...(cause ? [printable(cause)] : [])].join('\n');
  return `::error ${properties.join(',')}::${escaped(message, /[%\r\n]/g)}`;
}

function escaped(text: string, special: RegExp): string {
  return text.replace(special, encodeURIComponent);
}
