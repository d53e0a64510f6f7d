import { existsSync } from 'node:fs';
import { connect } from 'node:net';
import { createInterface } from 'node:readline';
import { FuturelockError } from '../../core/errors.js';
import { statusOf } from '../../core/proc.js';
import type { Report } from '../../report/report.js';
import {
  existenceOf,
  type Greeting,
  isPrivate,
  pidNamespaceOf,
  pidsIn,
  REQUEST,
  socketFolders,
  socketPath,
} from './address.js';
import type { DumpRequest } from './server.js';

/** A watched process, or why it did not answer. */
export type Listing = Greeting | { pid: number; problem: string };

const GREETING_MS = 3000;
const REPORT_MS = 60_000;
const DEEP_REPORT_MS = 30 * 60_000;

export const NOT_WATCHED = 'ERR_FUTURELOCK_NOT_WATCHED';

export async function requestReport(pid: number, request: DumpRequest = {}): Promise<Report> {
  const [, report] = await talkTo(pid, request);
  return JSON.parse(report!) as Report;
}

export async function listWatched(): Promise<Listing[]> {
  const pids = new Set(socketFolders().flatMap(pidsIn));
  pids.delete(process.pid);
  const listings = [...pids]
    .sort((a, b) => a - b)
    .map(async (pid): Promise<Listing[]> => {
      try {
        return [JSON.parse((await talkTo(pid))[0]!)];
      } catch (error) {
        const { code } = error as FuturelockError;
        if (code === 'ERR_FUTURELOCK_PROCESS_STOPPED') return [{ pid, problem: 'stopped' }];
        return code === 'ERR_FUTURELOCK_NO_ANSWER' ? [{ pid, problem: 'not answering' }] : [];
      }
    });
  return (await Promise.all(listings)).flat();
}

/** The greeting's line, and the report's if there is a `request`. */
async function talkTo(pid: number, request?: DumpRequest): Promise<string[]> {
  const path = findSocket(pid);
  const socket = connect(path).setTimeout(GREETING_MS);
  const lines: string[] = [];
  try {
    return await new Promise((resolve, reject) => {
      const noAnswer = (why: string): void =>
        reject(new FuturelockError('ERR_FUTURELOCK_NO_ANSWER', `Process ${pid} ${why}.`));
      const fail = ({ code }: NodeJS.ErrnoException): void => {
        if (code === 'ECONNREFUSED') reject(notWatched(pid, `Its socket, ${path}, is stale: nothing listens on it.`));
        else if (code === 'ENOENT') reject(notWatched(pid));
        else noAnswer(`could not be asked (${code})`);
      };
      socket.on('timeout', () => noAnswer('does not answer. It may be stopped, frozen, or starved of CPU'));
      socket.on('close', () => noAnswer('closed the connection before it had answered. Its log may say why'));
      socket.on('error', fail);
      createInterface(socket)
        .on('error', fail)
        .on('line', (line) => {
          if (lines.push(line) === 2 || !request) return resolve(lines);
          socket.setTimeout((request.deep ? DEEP_REPORT_MS : REPORT_MS) + (request.traceMs ?? 0));
          socket.write(requestLine(request));
        });
    });
  } finally {
    socket.destroy();
  }
}

/** With no options it is the plain `REQUEST`, which every version understands. */
function requestLine({ deep, traceMs }: DumpRequest): string {
  return deep || traceMs ? `dump ${JSON.stringify({ deep, traceMs })}\n` : REQUEST;
}

function findSocket(pid: number): string {
  const existence = existenceOf(pid);
  if (existence === 'foreign') {
    throw new FuturelockError(
      'ERR_FUTURELOCK_FOREIGN_PROCESS',
      `Process ${pid} belongs to another user. Run this command as that user.`,
    );
  }
  const [state] = statusOf(pid, 'State');
  // It has one if it is in a container below us.
  const innerPid = Number(statusOf(pid, 'NSpid').slice(1).at(-1));
  // Root may ask anybody's process, and one that has only just given up being root still listens in root's folder.
  const users = process.geteuid?.() === 0 ? [Number(statusOf(pid, 'Uid')[1] ?? 0), 0] : [undefined];
  const paths = users.flatMap((user) =>
    socketFolders(user)
      .map((folder) => (innerPid ? `/proc/${pid}/root${folder}` : folder))
      .filter((folder) => isPrivate(folder, user))
      .map((folder) => (innerPid ? socketPath(folder, innerPid, pidNamespaceOf(pid)) : socketPath(folder, pid))),
  );
  const path = process.platform === 'win32' ? paths[0] : paths.find((candidate) => existsSync(candidate));
  if (existence === 'dead' || state === 'Z') {
    throw new FuturelockError(
      'ERR_FUTURELOCK_NO_PROCESS',
      `There is no process ${pid}${path ? ': it has ended, and left a stale socket' : ''}. \`futurelock dump\` lists the watched ones.`,
    );
  }
  if (!path) throw notWatched(pid);
  if (state === 'T' || state === 't') {
    throw new FuturelockError(
      'ERR_FUTURELOCK_PROCESS_STOPPED',
      `Process ${pid} is stopped, so it cannot answer. Resume it with \`kill -CONT ${pid}\`.`,
    );
  }
  return path;
}

function notWatched(pid: number, detail = 'It has no socket, or none yet.'): FuturelockError {
  return new FuturelockError(NOT_WATCHED, `Process ${pid} is not watched. ${detail}`);
}
