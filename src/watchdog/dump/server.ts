import { mkdirSync } from 'node:fs';
import type { Socket } from 'node:net';
import { clearInterval, MAX_TIMER_MS, setInterval } from '../../core/timers.js';
import type { Report } from '../../report/report.js';
import {
  existenceOf,
  type Greeting,
  isPrivate,
  isWindows,
  pidsIn,
  removeSocket,
  REQUEST,
  socketFolders,
  socketPath,
} from './address.js';

export interface DumpRequest {
  /** Walk the heap for await stacks, however long the pause. */
  deep?: boolean;
  /** Record as `trace: all` does for this long first. */
  traceMs?: number;
}

export interface DumpSource {
  script: string;
  openFindings(): number;
  /** `signal` says that whoever asked has gone. */
  report(request: DumpRequest, signal: AbortSignal): Promise<Report>;
}

const MAX_CLIENTS = 16;
const IDLE_MS = 60_000;
const USER_CHECK_MS = 250;
const UNAVAILABLE = '`futurelock dump` cannot reach this process';

/** Answers `futurelock dump` on a local socket that only this user can open. Returns its own undoing. */
export function serveDumps(
  source: DumpSource,
  warn: (place: string, error: unknown) => void,
  folders?: string[],
): () => void {
  let user = process.geteuid?.();
  let close = listenIn(folders ?? socketFolders(), source, warn);
  // A service that starts as root may give that up, and its new user cannot enter root's folder.
  const followUser = (): void => {
    if (process.geteuid!() === user) return;
    user = process.geteuid!();
    close();
    close = listenIn(folders ?? socketFolders(), source, warn);
  };
  const checks = user === 0 ? setInterval(followUser, USER_CHECK_MS).unref() : undefined;
  return () => {
    clearInterval(checks);
    close();
  };
}

function listenIn(folders: string[], source: DumpSource, warn: (place: string, error: unknown) => void): () => void {
  const { createServer } = process.getBuiltinModule('node:net');
  const server = createServer((socket) => answer(socket, source, warn)).unref();
  const remaining = [...folders];
  const listen = (error: unknown): void => {
    const folder = remaining.shift();
    if (folder === undefined) return warn(UNAVAILABLE, error);
    try {
      prepare(folder);
      // Exclusive, or in a cluster the primary would listen for us.
      server.listen({ path: socketPath(folder, process.pid), exclusive: true });
    } catch (failure) {
      listen(failure);
    }
  };
  server.maxConnections = MAX_CLIENTS;
  // The socket has this process's id in its name, so whoever has just taken it is another copy of the package.
  server.on(
    'error',
    (error: NodeJS.ErrnoException) => server.listening || error.code === 'EADDRINUSE' || listen(error),
  );
  listen('there is no folder for its socket');
  return () => void server.close();
}

function prepare(folder: string): void {
  if (isWindows) return;
  mkdirSync(folder, { recursive: true, mode: 0o700 });
  if (!isPrivate(folder)) throw new Error(`${folder} is open to other users`);
  // A process that a signal ends leaves its socket behind.
  for (const pid of pidsIn(folder)) if (pid === process.pid || existenceOf(pid) === 'dead') removeSocket(folder, pid);
}

function answer(socket: Socket, source: DumpSource, warn: (place: string, error: unknown) => void): void {
  const greeting: Greeting = { pid: process.pid, script: source.script, openFindings: source.openFindings() };
  socket.unref().setTimeout(IDLE_MS, () => socket.destroy());
  socket.on('error', () => socket.destroy());
  socket.write(`${JSON.stringify(greeting)}\n`);
  socket.once('data', async (line) => {
    const request = parseRequest(line.toString());
    if (!request) return void socket.end();
    const asker = new AbortController();
    socket.setTimeout(0).once('close', () => asker.abort());
    try {
      const report = await source.report(request, asker.signal);
      socket.setTimeout(IDLE_MS).end(`${JSON.stringify(report)}\n`);
    } catch (error) {
      warn('A dump failed', error);
      socket.destroy();
    }
  });
}

/** The word of `REQUEST`, and then any options as JSON. */
function parseRequest(line: string): DumpRequest | undefined {
  if (line === REQUEST) return {};
  const word = `${REQUEST.trim()} `;
  if (!line.startsWith(word)) return undefined;
  try {
    const { deep, traceMs } = JSON.parse(line.slice(word.length));
    return {
      deep: deep === true,
      ...(typeof traceMs === 'number' && traceMs > 0 && { traceMs: Math.min(traceMs, MAX_TIMER_MS) }),
    };
  } catch {
    return undefined;
  }
}
