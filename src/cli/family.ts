/** A dump of a process together with the Node processes below it, such as a cluster's workers or what `npm start` runs. */
import { FuturelockError } from '../core/errors.js';
import { counted } from '../core/quantities.js';
import { mergeReports, withPids } from '../report/merge.js';
import type { Format } from '../report/render/index.js';
import { printable } from '../report/render/phrases.js';
import { emptyReport, type Report } from '../report/report.js';
import type { DumpRequest } from '../watchdog/dump/server.js';
import { reportOfProcess } from './outside.js';
import { argumentsOf, isNode, type NodeProcess, nodesBelow } from './processes.js';
import { printReport } from './show.js';
import { USAGE_CODE } from './usage.js';

type Answer = { report: Report; error?: undefined } | { report?: undefined; error: FuturelockError };

export interface Family {
  pid: number;
  own: Answer;
  below: (NodeProcess & Answer)[];
}

/** A process that cannot be asked is no failure if one below it can. Only the one that was named is ever attached to. */
export async function askFamily(pid: number | undefined, own: Promise<Report>, request: DumpRequest): Promise<Family> {
  if (pid === undefined) return own.then((report) => ({ pid: report.pid, own: { report }, below: [] }));
  const ownAnswer = answerOf(own);
  const below: Family['below'] = [];
  // A program may start several dumps of itself, and they have nothing to learn from each other.
  const members = nodesBelow(pid).filter(
    (member) => argumentsOf(member.pid).slice(1).join() !== process.argv.slice(1).join(),
  );
  // A trace must cover the same time in all. Otherwise they are read one at a time, as each read takes memory.
  const traces = request.traceMs ? members.map((member) => answerOf(reportOfProcess(member.pid, request))) : [];
  const family = { pid, own: await ownAnswer, below };
  for (const [index, member] of members.entries()) {
    below.push({ ...member, ...(await (traces[index] ?? answerOf(reportOfProcess(member.pid, request)))) });
  }
  const { error } = family.own;
  // A wrapper such as a shell has nothing to say for itself, but a refusal to attach to Node must not pass unseen.
  const isFailure = error?.code === USAGE_CODE || (error?.code.includes('_ATTACH_') && isNode({ pid }));
  if (!error || (!isFailure && below.some(({ report }) => report))) return family;
  throw new FuturelockError(error.code, [error.message, ...rollOf(family)].join('\n'));
}

async function answerOf(asked: Promise<Report>): Promise<Answer> {
  try {
    return { report: await asked };
  } catch (error) {
    if (error instanceof FuturelockError) return { error };
    throw error;
  }
}

export async function printFamily(family: Family, format: Format): Promise<void> {
  const { own, below } = family;
  if (own.report && below.length === 0) return printReport(own.report, format, true);
  if (format !== 'text') return printReport(merge(family), format, true);
  console.log([...(own.error ? [own.error.message] : []), ...rollOf(family)].join('\n'));
  for (const report of reportsOf(family)) {
    console.log();
    await printReport(report, format, true);
  }
}

/** Those with findings come first. */
function reportsOf({ own, below }: Family): Report[] {
  const reports = [own, ...below].flatMap(({ report }) => report ?? []);
  return reports.sort((a, b) => Number(openFindings(b) > 0) - Number(openFindings(a) > 0));
}

function openFindings({ findings }: Report): number {
  return findings.filter(({ resolvedAt }) => !resolvedAt).length;
}

function rollOf({ pid, below }: Family): string[] {
  if (below.length === 0) return [];
  const rows = below.map((member) => {
    const state = member.error ? member.error.message : counted(openFindings(member.report), 'finding');
    return `  ${String(member.pid).padEnd(9)}${printable(member.script)}  (${state})`;
  });
  return [`Node processes below ${pid}:`, ...rows];
}

function merge(family: Family): Report {
  const { pid, own, below } = family;
  const problems = [
    ...(own.error ? [own.error.message] : []),
    ...below.flatMap((member) => (member.error ? `Process ${member.pid}: ${member.error.message}` : [])),
  ];
  const processes = below.map(({ pid, script, error }) => ({
    pid,
    script,
    ...(error && { problem: error.message }),
  }));
  return mergeReports({ ...emptyReport(pid), processes, unseen: problems }, ...reportsOf(family).map(withPids));
}
