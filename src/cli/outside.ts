/** The report of a process that is read from outside: nothing is run in it, and it is not signalled. */
import { statSync } from 'node:fs';
import { FuturelockError } from '../core/errors.js';
import { statusOf } from '../core/proc.js';
import { pendingInThreads } from '../diagnose/threads.js';
import { readProcess } from '../inspect/bytes/read.js';
import { UNREADABLE } from '../memory/symbols.js';
import { emptyReport, type Report } from '../report/report.js';
import type { Facts } from '../snapshot/facts.js';
import { requestReport } from '../watchdog/dump/client.js';
import type { DumpRequest } from '../watchdog/dump/server.js';
import { isNode } from './processes.js';

export const NOT_RECORDED =
  'This process is not watched, so ages, who holds each lock, and waits that were garbage collected are missing. `node --require futurelock/register` records them.';

/** A process that is not there is the only one that is not worth trying to read. */
const NO_PROCESS = 'ERR_FUTURELOCK_NO_PROCESS';

/** Asks a watched process, and reads any other, or one that does not answer. */
export async function reportOfProcess(pid: number, request: DumpRequest = {}): Promise<Report> {
  try {
    return await requestReport(pid, request);
  } catch (error) {
    const { code, message } = error as FuturelockError;
    if (code === NO_PROCESS || request.traceMs) throw error;
    const isWatched = /_(NO_ANSWER|PROCESS_STOPPED)$/.test(code);
    const threads = await readFromOutside(pid).catch((refusal: unknown) => Promise.reject(isWatched ? error : refusal));
    return reportOfThreads(
      pid,
      threads,
      isWatched ? `${message} It was read from outside, so its findings are missing.` : NOT_RECORDED,
    );
  }
}

export function reportOfThreads(pid: number, threads: readonly Facts[], ...remarks: string[]): Report {
  const { pending, unseen } = pendingInThreads(threads);
  return { ...emptyReport(pid), pending, unseen: [...new Set([...unseen, ...remarks])] };
}

/** Its error says why the process cannot be read, and what would allow it. */
export async function readFromOutside(pid: number): Promise<Facts[]> {
  const attach = `\`futurelock dump ${pid} --attach\``;
  const refusal = (text: string): FuturelockError =>
    new FuturelockError(UNREADABLE, `Process ${pid} is not watched, and ${text}`);
  if (process.platform !== 'linux')
    throw refusal(`only Linux lets it be read from outside. ${attach} says how to ask it here.`);
  const owner = Number(statusOf(pid, 'Tgid')[0] ?? pid);
  if (owner !== pid) throw new FuturelockError(NO_PROCESS, `${pid} is a thread of process ${owner}. Give that PID.`);
  try {
    return await readProcess(pid);
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException;
    if (code === 'ENOENT' || code === 'ESRCH' || statusOf(pid, 'VmSize').length === 0)
      throw new FuturelockError(NO_PROCESS, `Process ${pid} has ended.`);
    if (code === UNREADABLE && !isNode({ pid })) throw new FuturelockError(UNREADABLE, `Process ${pid} is not Node.`);
    if (code === UNREADABLE) throw refusal(`it cannot be read: ${message}. ${attach} asks its inspector.`);
    if (code !== 'EACCES' && code !== 'EPERM') throw error;
    throw refusal(`the kernel does not let this command read it: ${whyRefused(pid, attach)}`);
  }
}

function whyRefused(pid: number, attach: string): string {
  const uid = Number(statusOf(pid, 'Uid')[0]);
  const privilege = 'Use sudo or CAP_SYS_PTRACE';
  if (process.geteuid!() === 0 && uid !== 0)
    return `root has no CAP_SYS_PTRACE here. Add that, or run this as user ${uid}.`;
  if (uid !== process.geteuid!())
    return `it belongs to user ${uid}. Run this as that user. Or use sudo or CAP_SYS_PTRACE.`;
  if (statSync(`/proc/${pid}/mem`).uid !== uid)
    return `it has changed its user or gained a capability. ${privilege}, or ${attach}.`;
  return `kernel.yama.ptrace_scope or a security profile forbids it. ${privilege}, or ${attach}, which has the process read itself.`;
}
