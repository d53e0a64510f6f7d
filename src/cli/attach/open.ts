/** Opens the inspector of a process for one piece of work, and closes it again, with any that opened below it. */
import type { ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { nodesBelow } from '../processes.js';
import type { Progress } from '../progress.js';
import { startHelper } from './connection.js';
import { failure, refusal } from './errors.js';
import { closeInspector, type Inspector, InspectorSearch } from './inspector.js';
import { formatAddress, isIdle, isLoopback } from './ports.js';
import { checkDescendant, checkProcess, checkSignal, EXPOSURE } from './safety.js';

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
  const descendants = await closedDescendantsOf(pid, options.allowExposed);
  /** The processes that the signal may have reached, and whose inspector we have not closed. */
  const unclosed = new Set<InspectorSearch>();
  const closer = await startCloser(pid);
  const tellCloser = (): Promise<unknown> =>
    new Promise((resolve) => closer.stdin!.write(`${JSON.stringify([...unclosed])}\n`, resolve));
  const closeAmong = async (searches: InspectorSearch[]): Promise<void> => {
    const closings = searches.map(async (each) => {
      const inspector = unclosed.has(each) && (await each.find());
      if (each.hasEnded || (inspector && (await closeInspector(each.pid, inspector, CLOSE_MS)))) unclosed.delete(each);
    });
    await Promise.all(closings);
  };
  try {
    options.signal.throwIfAborted();
    if (search.hasEnded) throw hasEnded(pid);
    for (const each of [search, ...descendants]) unclosed.add(each);
    await tellCloser();
    process.kill(pid, 'SIGUSR1');
    const { owner, inspector } = await waitForInspector(search, descendants, options);
    if (owner !== search) {
      unclosed.delete(search);
      throw failure(
        `Process ${pid} passed the signal on to process ${owner.pid}, as a wrapper does. Ask that one: \`futurelock dump ${owner.pid} --attach\`.`,
      );
    }
    // Its flags were hidden, or its code has chosen the address.
    if (!isLoopback(inspector.host) && !options.allowExposed) {
      throw refusal(
        pid,
        `it opened its inspector, which we close at once, on ${formatAddress(inspector)}, ${EXPOSURE}`,
      );
    }
    await closeAmong(descendants);
    return await use(inspector.url);
  } finally {
    options.progress.show('Closing the inspector');
    await closeAmong([...unclosed]);
    if (unclosed.size === 0) {
      closer.kill('SIGKILL');
      if (closer.exitCode === null && closer.signalCode === null) await once(closer, 'exit');
    } else {
      await tellCloser();
      closer.stdin!.end();
      closer.unref();
    }
    const busy = [...unclosed].find((each) => each === search || !isIdle(each.pid));
    if (busy) {
      options.progress.tell(
        `A helper (pid ${closer.pid}) stays behind, to close the inspector if process ${busy.pid} opens it later. It ends by itself.`,
      );
    }
  }
}

/** Refuses if the signal could harm any of them. An inspector that is already open is the user's, and is left alone. */
async function closedDescendantsOf(pid: number, allowExposed: boolean): Promise<InspectorSearch[]> {
  const searches: InspectorSearch[] = [];
  for (const descendant of nodesBelow(pid)) {
    checkDescendant(pid, descendant, allowExposed);
    const search = new InspectorSearch(descendant.pid);
    if (!(await search.find(1))) searches.push(search);
  }
  return searches;
}

async function startCloser(pid: number): Promise<ChildProcess> {
  const closer = startHelper('closer.js', [String(pid)], ['pipe', 'ignore', 'ignore']);
  closer.stdin!.on('error', () => {});
  await once(closer, 'spawn').catch((error: Error) => {
    throw refusal(pid, `the helper that makes sure of closing its inspector could not start (${error.message}).`);
  });
  return closer;
}

/** The inspector of `search`, or else that of a descendant to which the signal went in its place. */
async function waitForInspector(
  search: InspectorSearch,
  descendants: InspectorSearch[],
  { progress, signal }: OpenOptions,
): Promise<{ owner: InspectorSearch; inspector: Inspector }> {
  const { pid } = search;
  const start = Date.now();
  let hasTold = false;
  progress.show(`Opening the inspector of process ${pid}`);
  for (;;) {
    let found;
    // The process itself is asked last, since a primary opens its inspector just before its workers do.
    for (const owner of [...descendants, search]) {
      const inspector = await owner.find();
      if (inspector) found = { owner, inspector };
    }
    if (found) return found;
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
