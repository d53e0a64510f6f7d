import { lstatSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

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

export function socketPath(folder: string, pid: number): string {
  return isWindows ? `${PIPES}futurelock-${pid}.sock` : join(folder, `futurelock-${pid}.sock`);
}

/** Whether only `uid` can enter `folder`. Anybody can make one of that name in /tmp. */
export function isPrivate(folder: string, uid = process.geteuid?.()): boolean {
  if (isWindows) return true;
  try {
    const stats = lstatSync(folder);
    return stats.isDirectory() && stats.uid === uid && (stats.mode & 0o077) === 0;
  } catch {
    return false;
  }
}

export function pidsIn(folder: string): number[] {
  if (!isPrivate(folder)) return [];
  return readdirSync(folder).flatMap((name) => Number(/^futurelock-(\d+)\.sock$/.exec(name)?.[1]) || []);
}

export function removeSocket(folder: string, pid: number): void {
  try {
    if (!isWindows && isPrivate(folder)) rmSync(socketPath(folder, pid), { force: true });
  } catch {
    // A socket that stays behind is recognised as stale.
  }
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
