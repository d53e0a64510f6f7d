/** Opens the inspector of a process for one piece of work, and sees that it is closed again. */
import type { ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Progress } from '../progress.js';
import { formatAddress, isLoopback } from './address.js';
import { failure, refusal } from './errors.js';
import { startHelper } from './helper.js';
import { closeInspector, type Inspector, InspectorSearch } from './inspector.js';
import { isIdle } from './ports.js';
import { checkProcess, checkSignal, EXPOSURE } from './safety.js';

export interface OpenOptions {
  allowExposed: boolean;
  progress: Progress;
  /** Aborted when the user gives up. */
  signal: AbortSignal;
}

const POLL_MS = 20;
const SLOW_MS = 3000;
/** On a terminal there is no limit: the user decides. */
const GIVE_UP_MS = 8000;
const CLOSE_MS = 3000;
const NEVER_OPENS = 'it has a listener of its own for SIGUSR1, or its port is taken, as its stderr would say.';

export async function withInspector<T>(
  pid: number,
  options: OpenOptions,
  use: (url: string) => Promise<T>,
): Promise<T> {
  checkProcess(pid);
  const search = new InspectorSearch(pid);
  const alreadyOpen = await search.find(1);
  if (alreadyOpen) return use(alreadyOpen.url);

  checkSignal(pid, options.allowExposed);
  const closer = await startCloser(pid, search.others);
  let isSignalled = false;
  let inspector: Inspector | undefined;
  try {
    options.signal.throwIfAborted();
    if (search.hasEnded) throw hasEnded(pid);
    await new Promise((resolve) => closer.stdin!.write('signalling', resolve));
    isSignalled = process.kill(pid, 'SIGUSR1');
    inspector = await waitForInspector(pid, search, options);
    // Its flags were hidden, or its code has chosen the address.
    if (!isLoopback(inspector.host) && !options.allowExposed) {
      throw refusal(
        pid,
        `it opened its inspector, which we close at once, on ${formatAddress(inspector)}, ${EXPOSURE}`,
      );
    }
    return await use(inspector.url);
  } finally {
    options.progress.show('Closing the inspector');
    if (isSignalled) inspector ??= await search.find();
    if (!isSignalled || search.hasEnded || (inspector && (await closeInspector(pid, inspector, CLOSE_MS)))) {
      closer.kill('SIGKILL');
      if (closer.exitCode === null && closer.signalCode === null) await once(closer, 'exit');
    } else {
      closer.stdin!.end();
      closer.unref();
      options.progress.tell(
        `A helper (pid ${closer.pid}) stays behind, to close the inspector if process ${pid} opens it later. It ends by itself.`,
      );
    }
  }
}

async function startCloser(pid: number, others: string[]): Promise<ChildProcess> {
  const closer = startHelper('closer.js', [String(pid), ...others], ['pipe', 'ignore', 'ignore']);
  closer.stdin!.on('error', () => {});
  await once(closer, 'spawn').catch((error: Error) => {
    throw refusal(pid, `the helper that makes sure of closing its inspector could not start (${error.message}).`);
  });
  return closer;
}

async function waitForInspector(
  pid: number,
  search: InspectorSearch,
  { progress, signal }: OpenOptions,
): Promise<Inspector> {
  const start = Date.now();
  let hasTold = false;
  progress.show(`Opening the inspector of process ${pid}`);
  for (;;) {
    const inspector = await search.find();
    if (inspector) return inspector;
    if (search.hasEnded) throw hasEnded(pid);
    const waitedMs = Date.now() - start;
    if (waitedMs > GIVE_UP_MS && !progress.isLive) {
      throw failure(`Process ${pid} did not open its inspector within ${GIVE_UP_MS / 1000} s.`);
    }
    if (waitedMs > SLOW_MS && !hasTold) {
      hasTold = true;
      progress.tell(
        isIdle(pid)
          ? `Process ${pid} is idle, yet has not opened its inspector. Either ${NEVER_OPENS}`
          : `Process ${pid} has not opened its inspector yet. It is probably in a native call, such as execSync, and will open it when that returns. Otherwise ${NEVER_OPENS}`,
      );
      progress.show('Waiting; Ctrl-C gives up');
    }
    await sleep(POLL_MS);
    signal.throwIfAborted();
  }
}

function hasEnded(pid: number): Error {
  return failure(`Process ${pid} ended before it could be asked.`);
}
