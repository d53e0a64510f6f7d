import { numeral } from '../../core/numeral.js';
import type { Finding } from '../../diagnose/finding.js';
import type { Report } from '../report.js';
import { footnote, type Limits, outline } from './outline.js';
import { renderPending } from './pending.js';
import {
  blindSpots,
  byUrgency,
  location,
  origin,
  printable,
  type RenderOptions,
  status,
  tally,
  workingDirectory,
} from './phrases.js';
import { processTree, treeHeading } from './processes.js';
import { columnsOf, MARGIN, pageOf, type Paint, painter, sectionLines, wrap } from './sections.js';
import { renderTree } from './tree.js';

const ONE_SCREEN: Limits = { parties: 4, sites: 8, steps: 10 };
/** Stacks are cut shorter until a finding's body fits in this many lines. */
const BODY_LINES = 32;
const FRAMES = { most: 3, least: 1 };
const CLEARED_IN_FULL = 3;

/** One finding on one screen, with no final newline. */
export function renderFinding(finding: Finding, options: RenderOptions = {}): string {
  const paint = painter(options.color);
  const columns = columnsOf(options);
  const tone = finding.resolvedAt ? 'green' : finding.confidence === 'confirmed' ? 'red' : 'yellow';
  const verdict = `${printable(finding.kind)} (${status(finding)}):`;
  const heading = wrap(`${verdict} ${printable(finding.summary)}`, columns).map((line, index) =>
    index === 0
      ? paint(line.slice(0, verdict.length), 'bold', tone) + paint(line.slice(verdict.length), 'bold')
      : paint(line, 'bold'),
  );
  const sections = outline(finding, ONE_SCREEN);
  const page = pageOf(sections, FRAMES.most, options);
  let body: string[];
  do body = sections.flatMap((section) => sectionLines(section, page));
  while (body.length > BODY_LINES && --page.frames >= FRAMES.least);
  return [...heading, '', ...body, '', MARGIN + paint(footnote(finding), 'dim')].join('\n');
}

/** A whole report, with no final newline. */
export function renderText(report: Report, options: RenderOptions = {}): string {
  const paint = painter(options.color);
  const cwd = workingDirectory(options);
  const findings = byUrgency(report.findings);
  // A long history must not scroll what is wrong now off the screen.
  const inFull = findings.filter(({ resolvedAt }) => !resolvedAt).length || CLEARED_IN_FULL;
  return [
    report.summary ? treeHeading(report, options) : `${paint(tally(report), 'bold')} ${origin(report)}`,
    ...findings.slice(0, inFull).map((finding) => renderFinding(finding, options)),
    history(findings.slice(inFull), paint, cwd),
    pendingText(report, options),
    report.summary && processTree(report, paint),
    blindSpots(report).join('\n'),
    // Beside what is pending, "no waits were recorded" would read as a contradiction.
    options.graph && !(report.pending && report.graph.nodes.length === 0) ? renderTree(report.graph, paint, cwd) : '',
  ]
    .filter(Boolean)
    .join('\n\n');
}

function pendingText({ pending, summary, processes }: Report, options: RenderOptions): string {
  if (!pending) return '';
  if (summary) {
    // The heading has named the process that leads.
    const lead = processes?.find((each) => each.lead)?.pid;
    return renderPending(
      pending.map((entry) => (entry.pid === lead ? { ...entry, pid: undefined } : entry)),
      options,
    );
  }
  const title = painter(options.color)('Pending', 'bold');
  if (pending.length === 0) return `${title}: nothing that could be seen.`;
  return `${title}: what is waiting, the most telling first.\n\n${renderPending(pending, options)}`;
}

/** A line for each fault that has cleared, however often it came back. `cleared` starts with the latest. */
function history(cleared: Finding[], paint: Paint, cwd: string): string {
  const faults = new Map<string, { latest: Finding; times: number }>();
  for (const finding of cleared) {
    const { latest = finding, times = 0 } = faults.get(finding.fingerprint) ?? {};
    faults.set(finding.fingerprint, { latest, times: times + 1 });
  }
  const lines = [...faults.values()].map(({ latest: { kind, holders, waiters, resolvedAt = '' }, times }) => {
    const [frame] = [...holders, ...waiters].flatMap(({ stack }) => stack);
    const where = frame ? ` at ${paint(location(frame, cwd), 'cyan')}` : '';
    const often = times > 1 ? `${numeral(times)} times, last ` : '';
    return `${paint(`${printable(kind)} (cleared)`, 'green')}${where} ${paint(`(${often}${printable(resolvedAt)})`, 'dim')}`;
  });
  return lines.join('\n');
}
