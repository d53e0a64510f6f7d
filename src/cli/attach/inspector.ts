/** Finds the inspector of a process, and closes it. */
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { birthOf } from '../processes.js';
import { inspectorUrlAt, openSocket } from './connection.js';
import { allListeners, type Listener, listenersOf, possibleInspectorsOf } from './ports.js';
import { innerPidOf } from './safety.js';
import { Session, within } from './session.js';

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
