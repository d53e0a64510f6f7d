/** Turns what each thread showed into one report. */
import type { Finding } from '../../diagnose/finding.js';
import { hasUserFrame } from '../../diagnose/lines.js';
import { describeBlockedLoop } from '../../diagnose/rules/blocked-loop.js';
import type { Report } from '../../report/report.js';
import type { Facts } from '../../snapshot/facts.js';
import { NOT_RECORDED, reportOfThreads } from '../outside.js';
import type { Blockage } from './thread.js';

export interface ThreadAnswer {
  threadId: number;
  facts?: Facts;
  blockage?: Blockage;
  problem?: string;
}

export function reportOf(pid: number, answers: ThreadAnswer[]): Report {
  // A finding says more of a blocked thread than the kernel does.
  const threads = answers.flatMap((answer) => {
    const { threadId: id, facts } = answer;
    return facts ? { ...facts, thread: (!isAccused(answer) && facts.thread) || { id } } : [];
  });
  const report = reportOfThreads(pid, threads, ...answers.flatMap(unseenIn), NOT_RECORDED);
  const findings = answers.flatMap((answer) => findingOf(answer, report.takenAt) ?? []);
  return { ...report, findings, pending: threads.length > 0 ? report.pending : undefined };
}

/** Libraries park their workers in `Atomics.wait` by design, so a worker is accused only at a line of the user's. */
function isAccused({ threadId, blockage }: ThreadAnswer): boolean {
  if (!blockage) return false;
  return threadId === 0 || hasUserFrame(blockage.stack);
}

function findingOf(answer: ThreadAnswer, foundAt: string): Finding | undefined {
  if (!isAccused(answer)) return undefined;
  const { finding } = describeBlockedLoop(answer.blockage!, answer.blockage!.forMs);
  const name = answer.threadId ? `worker thread ${answer.threadId}` : 'main thread';
  const holders = finding.holders.map((holder) => ({ ...holder, name }));
  const summary = answer.threadId
    ? finding.summary.replace('The event loop', `The event loop of ${name}`)
    : finding.summary;
  return { ...finding, summary, holders, foundAt };
}

function unseenIn(answer: ThreadAnswer): string[] {
  const { threadId, facts, blockage, problem } = answer;
  const thread = threadId ? `Worker thread ${threadId}` : 'The main thread';
  if (problem) return [`${thread} could not be asked. ${problem}`];
  if (!blockage || facts) return [];
  if (isAccused(answer)) return [`${thread} is blocked, so what waits in it could not be listed.`];
  return [`${thread} is busy or parked, outside your code, so what waits in it could not be listed.`];
}
