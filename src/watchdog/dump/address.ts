import { lstatSync, readdirSync, rmSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { unlessGone } from '../../core/gone.js';

/** The first line that a watched process sends to whoever connects. */
export interface Greeting {
  pid: number;
  script: string;
  openFindings: number;
}

/** The line that asks for the report, which comes back as one line of JSON. */
export const REQUEST = 'dump\n';

export const isWindows = process.platform === 'win32';

const PIPES = '\\\\.\\pipe\\';

/** Where sockets are kept, best first. /tmp leads because a service and a shell often disagree about TMPDIR. */
export function socketFolders(uid = process.geteuid?.()): string[] {
  return isWindows ? [PIPES] : [...new Set(['/tmp', tmpdir()])].map((root) => join(root, `futurelock-${uid}`));
}

/** Containers that share a /tmp have processes with equal PIDs, and cannot tell whether each other's are alive. */
export function pidNamespaceOf(pid: number | 'self'): number {
  return unlessGone(() => statSync(`/proc/${pid}/ns/pid`).ino) ?? 0;
}

/** `pid` is what the process has in its own `namespace`. */
export function socketPath(folder: string, pid: number, namespace = pidNamespaceOf('self')): string {
  const name = `futurelock-${pid}-${namespace}.sock`;
  return isWindows ? PIPES + name : join(folder, name);
}

/** Whether only `uid` can enter `folder`. Anybody can make one of that name in /tmp. */
export function isPrivate(folder: string, uid = process.geteuid?.()): boolean {
  if (isWindows) return true;
  const stats = unlessGone(() => lstatSync(folder));
  return stats !== undefined && stats.isDirectory() && stats.uid === uid && (stats.mode & 0o077) === 0;
}

/** Those of our own PID namespace. */
export function pidsIn(folder: string): number[] {
  if (!isPrivate(folder)) return [];
  const socketName = new RegExp(String.raw`^futurelock-(\d+)-${pidNamespaceOf('self')}\.sock$`);
  return readdirSync(folder).flatMap((name) => Number(socketName.exec(name)?.[1]) || []);
}

export function removeSocket(folder: string, pid: number): void {
  // A socket that stays behind is recognised as stale.
  if (!isWindows && isPrivate(folder)) unlessGone(() => rmSync(socketPath(folder, pid), { force: true }));
}

/** `foreign` is a process of another user. */
export function existenceOf(pid: number): 'alive' | 'foreign' | 'dead' {
  try {
    process.kill(pid, 0);
    return 'alive';
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === 'EPERM' ? 'foreign' : 'dead';
  }
}
