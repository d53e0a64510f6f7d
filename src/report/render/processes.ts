/** What a report of `futurelock run` says of the command's processes. */
import { counted } from '../../core/quantities.js';
import { isLibraryFile, type Stack, type StackFrame } from '../../core/stack.js';
import type { Report, ReportProcess } from '../report.js';
import { byUrgency, location, printable, type RenderOptions, workingDirectory } from './phrases.js';
import { columnsOf, headingLines, MARGIN, type Paint, wrap } from './sections.js';

const MAX_LISTED = 30;
const MAX_NAME = 60;

export function treeHeading(report: Report, options: RenderOptions): string {
  const [summary, chain] = headlines(report, workingDirectory(options));
  const bold = headingLines(`futurelock: ${summary}`, options);
  return [...bold, ...(chain ? wrap(chain, columnsOf(options)) : [])].join('\n');
}

/** Why the report was taken, and which process waits for which. None for a report that is not of a command. */
export function headlines(report: Report, cwd: string): string[] {
  return [report.summary && printable(report.summary), chainSentence(report, cwd)].flatMap((line) => line || []);
}

/** From the command down to the process that the report leads with, and what that one is doing. */
function chainSentence(report: Report, cwd: string): string | undefined {
  const chain = chainOf(report);
  const lead = chain.at(-1);
  if (!lead) return undefined;
  const names = chain.map(({ script }) => printable(script, MAX_NAME));
  names.push(`${names.pop()} (pid ${lead.pid})`);
  // The awaits of a busy process are not where it is either.
  const frame = stuckLine(lead.state === 'busy' ? { ...report, pending: [] } : report, lead.pid);
  const state = `is ${printable(lead.state ?? 'waiting')}${frame ? ` at ${location(frame, cwd)}` : ''}`;
  const [first, ...rest] = names;
  // A line that began with a program's name could be read by a CI system as a command.
  return `The process ${first} ${[...rest.map((name) => `waits for ${name}`), state].join(', which ')}.`;
}

/** Each process under its parent. A lone one has been described already. */
export function processTree({ processes = [] }: Report, paint: Paint): string {
  if (processes.length < 2) return '';
  const depths = new Map<number | undefined, number>();
  for (const { pid, parent } of processes) depths.set(pid, (depths.get(parent) ?? -1) + 1);
  const chain = new Set(chainOf({ processes }));
  const listed = processes.filter((each, index) => index < MAX_LISTED || chain.has(each));
  const rows = listed.map(({ pid, script, state, problem, lead }) => {
    const indent = '  '.repeat(Math.min(depths.get(pid)!, MAX_LISTED));
    const remark = [state, problem].filter(Boolean).join('; ');
    const row = `${String(pid).padEnd(9)}${indent}${printable(script, MAX_NAME)}`;
    return `${MARGIN}${lead ? paint(row, 'bold') : row}${remark && paint(` (${printable(remark)})`, 'dim')}`;
  });
  const unlisted = processes.length - listed.length;
  return [
    paint('Processes', 'bold'),
    ...rows,
    ...(unlisted > 0 ? [`${MARGIN}and ${counted(unlisted, 'other')}`] : []),
  ].join('\n');
}

/**
 * The first line of the user's at which something waits: in the report, or in what it has of one process. The line that
 * made a timer or a socket is not where the process is.
 */
export function stuckLine({ findings, pending = [] }: Report, pid?: number): StackFrame | undefined {
  const isIts = (part: { pid?: number }): boolean => pid === undefined || part.pid === pid;
  const parties = byUrgency(findings.filter(isIts)).flatMap(({ waiters, holders }) => [...waiters, ...holders]);
  const entries = pending.filter((entry) => isIts(entry) && entry.type !== 'handle');
  return usersLine([...parties, ...entries]);
}

export function usersLine(parts: readonly { stack: Stack }[]): StackFrame | undefined {
  return parts.flatMap(({ stack }) => stack).find(({ file }) => !isLibraryFile(file));
}

function chainOf({ processes = [] }: Pick<Report, 'processes'>): ReportProcess[] {
  const chain: ReportProcess[] = [];
  for (const each of processes.toReversed())
    if (chain[0] ? each.pid === chain[0].parent : each.lead) chain.unshift(each);
  return chain;
}
