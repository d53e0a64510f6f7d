import { numeral } from '../../core/quantities.js';
import type { Finding } from '../../diagnose/finding.js';
import { groupBy } from '../../diagnose/groups.js';
import type { Report } from '../report.js';
import { footnote, type Limits, outline } from './outline.js';
import { pendingCaption, renderPending } from './pending.js';
import {
  blindSpots,
  byUrgency,
  location,
  origin,
  printable,
  type RenderOptions,
  tally,
  urgencyOf,
  verdictOf,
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
const COLOURS = { confirmed: 'red', suspected: 'yellow', cleared: 'green' } as const;

/** One finding on one screen, with no final newline. */
export function renderFinding(finding: Finding, options: RenderOptions = {}): string {
  const paint = painter(options.color);
  const columns = columnsOf(options);
  const tone = COLOURS[urgencyOf(finding)];
  const verdict = verdictOf(finding);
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
    const entries = pending.map((entry) => (entry.pid === lead ? { ...entry, pid: undefined } : entry));
    return renderPending(entries, options);
  }
  const title = `${painter(options.color)('Pending', 'bold')}: ${pendingCaption(pending)}`;
  return pending.length > 0 ? `${title}\n\n${renderPending(pending, options)}` : title;
}

/** A line for each fault that has cleared, however often it came back. `cleared` starts with the latest. */
function history(cleared: Finding[], paint: Paint, cwd: string): string {
  const lines = groupBy(cleared, ({ fingerprint }) => fingerprint).map((times) => {
    const { kind, holders, waiters, resolvedAt = '' } = times[0];
    const [frame] = [...holders, ...waiters].flatMap(({ stack }) => stack);
    const where = frame ? ` at ${paint(location(frame, cwd), 'cyan')}` : '';
    const often = times.length > 1 ? `${numeral(times.length)} times, last ` : '';
    return `${paint(`${printable(kind)} (cleared)`, 'green')}${where} ${paint(`(${often}${printable(resolvedAt)})`, 'dim')}`;
  });
  return lines.join('\n');
}
