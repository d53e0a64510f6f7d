/** Node lists no job of its thread pool, such as a hash, a compression or an addon's work. Linux shows them all the same. */
import { readdirSync, readFileSync, readlinkSync } from 'node:fs';
import { basename } from 'node:path';
import { unlessGone } from '../../core/gone.js';
import { isAtLeast } from '../../core/version.js';

/** Running, or waiting for the disk. An older libuv leaves its threads the process's title, so any thread may be one. */
const AT_WORK = isAtLeast(process.versions.uv, '1.50.0') ? /\(libuv-worker\) [RD] / : /\) [RD] [^)]*$/;
const HAS_COUNT = /^eventfd-count:\s*[1-9a-f]/m;

let wakers: string[] | undefined;

/**
 * A job is on a thread that is at work, or else it has finished and signalled the event loop, which has yet to call it back.
 * The threads are read first, so that a job which finishes meanwhile is seen in the one place or the other.
 */
export function mayHaveJob(): boolean {
  return isAnotherThreadAtWork() || isLoopSignalled();
}

function isAnotherThreadAtWork(): boolean {
  const notOfThePool = [String(process.pid), basename(linkAt('/proc/thread-self'))];
  return namesIn('/proc/self/task').some(
    (task) => !notOfThePool.includes(task) && AT_WORK.test(textAt(`/proc/self/task/${task}/stat`)),
  );
}

function isLoopSignalled(): boolean {
  // A server has thousands of descriptors, and this thread's loop made its own before any code ran.
  wakers ??= namesIn('/proc/self/fd').filter((fd) => linkAt(`/proc/self/fd/${fd}`) === 'anon_inode:[eventfd]');
  return wakers.some((fd) => HAS_COUNT.test(textAt(`/proc/self/fdinfo/${fd}`)));
}

const namesIn = (folder: string): string[] => unlessGone(() => readdirSync(folder)) ?? [];
const textAt = (path: string): string => unlessGone(() => readFileSync(path, 'latin1')) ?? '';
const linkAt = (path: string): string => unlessGone(() => readlinkSync(path)) ?? '';
