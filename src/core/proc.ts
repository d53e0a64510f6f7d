/** Reads of Linux's /proc. A process can end at any moment, and another user's may be hidden, so none of these throws. */
import { readFileSync, readlinkSync } from 'node:fs';
import { unlessGone } from './gone.js';

/** A pid, or another folder of /proc, such as `self` or `12/task/13`. */
type Folder = number | string;

/** /proc counts time in hundredths of a second on every architecture. */
export const MS_PER_TICK = 10;

/** Where each field is in what `statOf` gives. */
export const STAT = { state: 0, parent: 1, group: 2, childFaults: 8, userTicks: 11, systemTicks: 12, birth: 19 };

/** A file under /proc/PID. Empty if the process has ended, or hides it. */
export function readProc(pid: Folder, name: string): string {
  return unlessGone(() => readFileSync(`/proc/${pid}/${name}`, 'utf8')) ?? '';
}

/** The fields of /proc/PID/stat that follow the name, which may itself hold spaces and brackets. */
export function statOf(pid: Folder): string[] {
  const stat = readProc(pid, 'stat');
  return stat.slice(stat.lastIndexOf(')') + 2).split(' ');
}

/** The words of one line of /proc/PID/status. */
export function statusOf(pid: Folder, field: string): string[] {
  return new RegExp(`^${field}:\\s*(.*)$`, 'm').exec(readProc(pid, 'status'))?.[1]?.split(/\s+/) ?? [];
}

/** What a descriptor leads to: a path, or a word such as `pipe:[12]`. Empty if it is closed. */
export function linkOf(pid: Folder, fd: number | string): string {
  return unlessGone(() => readlinkSync(`/proc/${pid}/fd/${fd}`)) ?? '';
}
