/** One report for all the processes of a command, and how the wrapper writes it to stderr. */
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { linkOf, readProc } from '../../core/proc.js';
import type { Finding } from '../../diagnose/finding.js';
import { hasUserFrame, linesKey } from '../../diagnose/lines.js';
import type { Pending } from '../../diagnose/pending.js';
import { isBusy, leadOf, type SeenProcess } from '../../diagnose/rules/process-tree.js';
import { kernelStateOf } from '../../diagnose/threads.js';
import { threadOf } from '../../memory/kernel.js';
import { mergeReports, withPids } from '../../report/merge.js';
import { renderAnnotation } from '../../report/render/annotation.js';
import { workingDirectory } from '../../report/render/phrases.js';
import { headlines } from '../../report/render/processes.js';
import { renderText } from '../../report/render/text.js';
import { emptyReport, type Report, type ReportProcess } from '../../report/report.js';
import { NOT_TRACED } from '../../watchdog/dump/answer.js';
import { isTerminal, Log, screenOptions } from '../../watchdog/output/log.js';
import type { Stderr } from '../../watchdog/output/stderr.js';
import { FOLDER_VARIABLE } from '../../watchdog/settings.js';
import { NOT_RECORDED, reportOfProcess } from '../outside.js';
import { isNode, type ProcessRow, scriptOf } from '../processes.js';
import type { Subject } from './observer.js';
import type { ProcessTree } from './tree.js';

type Member = SeenProcess & ReportProcess & { report?: Report };

/** Whoever is waiting to end the command must not wait long for us. */
const PATIENCE_MS = 20_000;
const NO_AWAIT =
  'shows no await of yours. One whose resolver was dropped may have been garbage collected: `--trace all` would keep it';
const NO_LINE = 'is running a line that could not be seen: `--trace all` would show it';
const CLEANED = `, if NODE_OPTIONS, FUTURELOCK_TRACE and ${FOLDER_VARIABLE} reached that process`;

export async function lookAt(tree: ProcessTree, subject: Subject): Promise<Report> {
  const rows = tree.members();
  // The kernel is asked first, since a watched process wakes up to answer.
  const members = rows.map((row) => memberOf(row, rows, tree, subject));
  const deadline = performance.now() + PATIENCE_MS;
  // One at a time, as each takes memory. The wrappers, which say least, come last.
  for (const [index, row] of [...rows.entries()].reverse()) {
    if (isNode(row)) Object.assign(members[index]!, await ask(row.pid, deadline));
  }

  const lead = members.find((member) => member === leadOf(members));
  const reports = members
    .toSorted((a, b) => Number(b === lead) - Number(a === lead))
    .flatMap((member) => partOf(member, member === lead) ?? []);
  const processes = members.map(({ pid, parent, script, state, problem }) => {
    return { pid, parent, script, state, problem, lead: pid === lead?.pid || undefined };
  });
  const heading = { ...emptyReport(tree.root), processes, unseen: lead && remarksOn(lead, subject) };
  return mergeReports(heading, ...reports.map(withPids), ...reportsLeft(subject, rows, false));
}

/** The findings that the processes had when the command ended. */
export function lastWords(tree: ProcessTree, subject: Subject, hasFailed: boolean): Report {
  return mergeReports(emptyReport(tree.root), ...reportsLeft(subject, [], hasFailed));
}

/** What stays the same for as long as the same process waits at the same lines. */
export function linesOf({ findings, pending = [], processes = [] }: Report): string[] {
  const waits = pending.filter(({ idle, stack }) => !idle && hasUserFrame(stack));
  const lines = [...findings.map(({ fingerprint }) => fingerprint), ...waits.map(({ stack }) => linesKey(stack))];
  return [...new Set(lines.length > 0 ? lines : processes.flatMap(({ lead, script }) => (lead ? script : [])))].sort();
}

function memberOf(row: ProcessRow, rows: ProcessRow[], tree: ProcessTree, { settings, script }: Subject): Member {
  const { pid } = row;
  const thread = threadOf(pid);
  const { fd, kind } = thread?.descriptor ?? {};
  const busy = isBusy(tree.history, settings.threshold, pid);
  const isOurs = fd !== undefined && fd <= 2 && linkOf(pid, fd) === linkOf(process.pid, fd);
  return {
    pid,
    parent: rows.some((other) => other.pid === row.parent) ? row.parent : undefined,
    script:
      (pid === tree.root && script) || (row.command || isNode(row) ? scriptOf(row) : readProc(pid, 'comm').trim()),
    // One that is not busy was only caught at a tick of a timer.
    state: busy ? 'busy' : thread?.state === 'running' ? 'waiting' : thread && kernelStateOf(thread),
    isBusy: busy,
    waitsOnPipe: (kind === 'pipe' || kind === 'socket') && !isOurs,
    waitsForChild: thread?.call === 'child',
    findings: [],
    pending: [],
  };
}

async function ask(pid: number, deadline: number): Promise<Partial<Member>> {
  try {
    const left = deadline - performance.now();
    const report = left > 0 && (await Promise.race([reportOfProcess(pid), sleep(left, undefined, { ref: false })]));
    if (!report) return { problem: 'there was no time to read it' };
    return { report, findings: report.findings.filter(isOpen), pending: report.pending ?? [] };
  } catch (error) {
    return { problem: (error as Error).message };
  }
}

/** Without the advice that is meant for `dump`. Of a process that is not the lead, only where the user's code waits. */
function partOf({ report, findings, pending, isBusy }: Member, isLead: boolean): Report | undefined {
  if (!report) return undefined;
  const isTelling = ({ type, idle, stack, child }: Pending): boolean =>
    isLead ? !(idle && type === 'thread') : !idle && hasUserFrame(stack) && (type !== 'handle' || child !== undefined);
  return {
    ...report,
    findings: findings.filter(
      ({ kind, holders }) => isLead || kind !== 'blocked-loop' || holders.some(({ stack }) => hasUserFrame(stack)),
    ),
    pending: pending.filter(isTelling).map((entry) => (isBusy ? { ...entry, hint: undefined } : entry)),
    unseen: report.unseen?.filter((sentence) => isLead && sentence !== NOT_RECORDED && sentence !== NOT_TRACED),
  };
}

/** What the lead does not show, and what would show it. */
function remarksOn({ pid, report, isBusy, findings, pending }: Member, { settings, script }: Subject): string[] {
  const hasWait = pending.some(({ type, stack }) => type !== 'handle' && hasUserFrame(stack));
  if (!report || findings.length > 0 || (hasWait && !isBusy)) return [];
  const missing = `Process ${pid} ${isBusy ? NO_LINE : NO_AWAIT}`;
  if (!readProc(pid, 'environ').includes(`${FOLDER_VARIABLE}=`)) return [`${missing}${CLEANED}.`];
  return settings.trace === 'all' || script ? [] : [`${missing}.`];
}

/** Of the processes that have ended. A suspicion is no news unless it may be why the command failed. */
function reportsLeft({ folder, settings }: Subject, running: ProcessRow[], hasFailed: boolean): Report[] {
  const isNews = ({ kind, confidence }: Finding): boolean =>
    confidence === 'confirmed' || (hasFailed && (kind !== 'blocked-loop' || settings.exit === 'hung'));
  return (existsSync(folder) ? readdirSync(folder) : [])
    .filter((name) => name.endsWith('.json') && !running.some(({ pid }) => name === `${pid}.json`))
    .map((name) => JSON.parse(readFileSync(join(folder, name), 'utf8')) as Report)
    .map((report) => withPids({ ...report, findings: report.findings.filter(isOpen).filter(isNews) }))
    .filter(({ findings }) => findings.length > 0);
}

function isOpen({ resolvedAt }: Finding): boolean {
  return !resolvedAt;
}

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
