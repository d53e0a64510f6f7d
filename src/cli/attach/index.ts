/** `dump --attach`: asks a process that was started without us, through its inspector. */
import { FuturelockError } from '../../core/errors.js';
import type { Finding } from '../../diagnose/finding.js';
import { hasUserFrame } from '../../diagnose/lines.js';
import { blockedThreadOf, describeBlockedLoop } from '../../diagnose/rules/blocked-loop.js';
import type { Report } from '../../report/report.js';
import type { Facts } from '../../snapshot/facts.js';
import { mapFacts } from '../../snapshot/source-maps.js';
import { NOT_RECORDED, readFromOutside, reportOfThreads } from '../outside.js';
import { birthOf } from '../processes.js';
import { connect, failure, inspectorUrlAt, LOST, type Session, TIMED_OUT, within } from './connection.js';
import { type Asking, withInspector } from './inspector.js';
import { type Address, formatAddress, listenersOf } from './ports.js';
import { innerPidOf, refusal } from './safety.js';
import { type Blockage, NATIVE_MS, Thread, workersOf } from './thread.js';

export type AttachOptions = Omit<Asking, 'signal'>;

interface ThreadAnswer {
  threadId: number;
  facts?: Facts;
  blockage?: Blockage;
  problem?: string;
}

const INTERRUPTIONS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;
/** Another `dump --attach` may close the inspector that we found open. */
const ATTEMPTS = 3;
const AGAIN_AFTER_MS = 500;

export function attachToProcess(pid: number, options: AttachOptions): Promise<Report> {
  return untilInterrupted(options, async (asking) => {
    for (let attempt = 1; ; attempt++) {
      try {
        return await withInspector(pid, asking, (url) => ask(url, pid, asking));
      } catch (error) {
        if ((error as FuturelockError).code !== LOST) throw error;
        if (!birthOf(pid)) throw failure(`Process ${pid} ended while it was being asked.`);
        if (attempt === ATTEMPTS) throw error;
      }
    }
  });
}

/** For an inspector that the user has opened. It is left open. */
export async function attachToAddress(
  address: Address,
  pid: number | undefined,
  options: AttachOptions,
): Promise<Report> {
  const place = formatAddress(address);
  if (pid !== undefined && birthOf(pid) && !listenersOf(pid).some(({ port }) => port === address.port)) {
    throw refusal(
      pid,
      `it does not listen on ${place}. If that port is forwarded or in another container, leave the PID out.`,
    );
  }
  const url = await inspectorUrlAt(address);
  if (!url) throw failure(`No inspector of Node's answers on ${place}. Check the address that the process printed.`);
  return untilInterrupted(options, (asking) => ask(url, pid, asking));
}

/** Lets `work` clean up before a signal ends the command. A second signal ends it at once. */
async function untilInterrupted<T>(options: AttachOptions, work: (asking: Asking) => Promise<T>): Promise<T> {
  const interruption = new AbortController();
  let received: NodeJS.Signals | undefined;
  const stopListening = (): void => INTERRUPTIONS.forEach((name) => process.off(name, interrupt));
  function interrupt(name: NodeJS.Signals): void {
    received = name;
    stopListening();
    interruption.abort(failure('Interrupted.'));
  }
  for (const name of INTERRUPTIONS) process.on(name, interrupt);
  try {
    return await work({ ...options, signal: interruption.signal });
  } finally {
    stopListening();
    options.progress.clear();
    if (received) process.kill(process.pid, received);
  }
}

async function ask(url: string, pid: number | undefined, asking: Asking): Promise<Report> {
  const { session, disconnect } = await connect(url);
  const abort = (): void => session.end(asking.signal.reason);
  asking.signal.addEventListener('abort', abort);
  let isQuiet = false;
  try {
    asking.signal.throwIfAborted();
    // Nothing else is asked until we know who is at the other end.
    const answer = await within(NATIVE_MS, session.run('Runtime.evaluate', { expression: 'process.pid' }));
    const found: unknown = answer === TIMED_OUT ? undefined : answer.value;
    if (found === undefined) {
      if (pid === undefined)
        throw failure('The process does not answer. It may be in a native call, such as execSync.');
      return reportOf(pid, [{ threadId: 0, blockage: { ...blockedThreadOf([]), forMs: NATIVE_MS } }]);
    }
    if (typeof found !== 'number' || (pid !== undefined && found !== innerPidOf(pid))) {
      throw failure(`That inspector belongs to process ${Number(found)}, not ${pid}. Nothing else was asked of it.`);
    }
    // A process that is about to exit waits for its debuggers to leave.
    session.once('NodeRuntime.waitingForDisconnect', () =>
      session.end(failure('The process exited while it was being asked.')),
    );
    await session.post('NodeRuntime.notifyWhenWaitingForDisconnect', { enabled: true });
    const answers = await lookAtThreads(session, pid, asking);
    // A blocked thread still owes an answer, and a worker that ends is announced.
    isQuiet = answers.every(({ threadId, blockage }) => threadId === 0 && !blockage);
    return reportOf(pid ?? found, answers);
  } finally {
    asking.signal.removeEventListener('abort', abort);
    await disconnect(isQuiet);
  }
}

/** The inspector gives the stacks of blocked threads. The rest comes from memory, or else from a walk of each heap. */
async function lookAtThreads(
  main: Session,
  pid: number | undefined,
  { deep, progress, signal }: Asking,
): Promise<ThreadAnswer[]> {
  const threads = [new Thread(0, main), ...(await workersOf(main))];
  progress.show('Checking that the event loop turns');
  const blockages = await Promise.allSettled(threads.map((thread) => thread.blockage()));
  const isMainBlocked = blockages[0]!.status === 'rejected' || blockages[0]!.value !== undefined;
  progress.show('Reading');
  // Node can crash if it announces the end of the reading thread just as we leave. With other workers, we leave slowly anyway.
  if (threads.length === 1 && !isMainBlocked) await main.post('NodeWorker.disable');
  const read =
    (pid === undefined ? undefined : await readFromOutside(pid).catch(() => undefined)) ??
    (isMainBlocked ? undefined : (await threads[0]!.read()).threads);
  const answers: ThreadAnswer[] = [];
  // One at a time, since the guard on memory judges each heap alone.
  for (const [index, thread] of threads.entries()) {
    const threadId = thread.id;
    try {
      const checked = blockages[index]!;
      if (checked.status === 'rejected') throw checked.reason;
      const options = { heap: deep ? 'always' : 'if-cheap', againAfterMs: AGAIN_AFTER_MS } as const;
      const walked = read || checked.value ? undefined : mapFacts(await thread.facts(options));
      answers.push({
        threadId,
        blockage: checked.value,
        facts: read?.find((facts) => facts.thread?.id === threadId) ?? walked,
      });
    } catch (error) {
      if (threadId === 0 || signal.aborted || !(error instanceof FuturelockError)) throw error;
      answers.push({ threadId, problem: error.message });
    }
  }
  return answers;
}

/** Turns what each thread showed into one report. */
function reportOf(pid: number, answers: ThreadAnswer[]): Report {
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
