/** Opens the inspector of a process for one piece of work, and closes it again, with any that opened below it. */
import type { ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { birthOf, nodesBelow } from '../processes.js';
import type { Progress } from '../progress.js';
import { failure, inspectorUrlAt, openSocket, Session, startHelper, within } from './connection.js';
import {
  allListeners,
  formatAddress,
  isIdle,
  isLoopback,
  type Listener,
  listenersOf,
  possibleInspectorsOf,
} from './ports.js';
import { checkDescendant, checkProcess, checkSignal, EXPOSURE, innerPidOf, refusal } from './safety.js';

export interface Asking {
  deep: boolean;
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

export async function withInspector<T>(pid: number, options: Asking, use: (url: string) => Promise<T>): Promise<T> {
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
  { progress, signal }: Asking,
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

export interface Inspector extends Listener {
  url: string;
}

/** Looks for the inspector of one process, again and again, and remembers which sockets are not it. */
export class InspectorSearch {
  readonly pid: number;
  readonly #birth: string | undefined;
  /** The sockets that are known to be something else. */
  readonly #others: Set<string>;
  readonly #failures = new Map<string, number>();
  #found: Inspector | undefined;

  constructor(pid: number, others: Iterable<string> = []) {
    this.pid = pid;
    this.#birth = birthOf(pid);
    this.#others = new Set(others);
  }

  /** The constructor's arguments, for `closer.ts`. */
  toJSON(): [pid: number, others: string[]] {
    return [this.pid, [...this.#others]];
  }

  get hasEnded(): boolean {
    return this.#birth === undefined || birthOf(this.pid) !== this.#birth;
  }

  /** A port that may be the inspector's is given up after `tries`: one time-out must not leave an inspector open. */
  async find(tries = 5): Promise<Inspector | undefined> {
    if (this.#found) return this.#found;
    // A busy server has thousands of descriptors, so they are read only when there is a new listener.
    const fresh = allListeners(this.pid).filter(({ inode }) => !this.#others.has(inode));
    if (fresh.length === 0 || this.hasEnded) return undefined;
    const possible = new Set(possibleInspectorsOf(this.pid).map(({ inode }) => inode));
    for (const listener of fresh) {
      const { inode } = listener;
      const url = possible.has(inode) && (await inspectorUrlAt(listener));
      if (url) return (this.#found = { ...listener, url });
      const failures = (this.#failures.get(inode) ?? 0) + 1;
      this.#failures.set(inode, failures);
      if (!possible.has(inode) || failures >= tries) this.#others.add(inode);
    }
    return undefined;
  }
}

/** Says whether its port has closed within `patienceMs`. A process that is in a native call closes it when that returns. */
export async function closeInspector(pid: number, inspector: Inspector, patienceMs: number): Promise<boolean> {
  const isOpen = (): boolean => allListeners(pid).some(({ inode }) => inode === inspector.inode);
  if (!listenersOf(pid).some(({ inode }) => inode === inspector.inode)) return true;
  const deadline = Date.now() + patienceMs;
  // What `inspector.close()` calls. It ends the connection, so there is never an answer, and no need of a relay.
  const expression = `process.pid === ${innerPidOf(pid)} && process._debugEnd()`;
  const socket = openSocket(inspector.url);
  const session = new Session((text) => socket.send(text));
  socket.on('message', (data) => session.receive(String(data)));
  socket.on('error', () => session.end()).on('close', () => session.end());
  const closing = once(socket, 'open').then(() => session.run('Runtime.evaluate', { expression }));
  await within(patienceMs, closing).catch(() => {});
  socket.terminate();
  while (isOpen() && Date.now() < deadline) await sleep(10);
  return !isOpen();
}
