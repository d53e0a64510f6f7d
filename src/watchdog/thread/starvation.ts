import { readFileSync } from 'node:fs';

/** For how long, in all, the main thread has been ready to run but had no CPU. Zero where the system does not say. */
export function starvedMs(): number {
  try {
    const [, waitedNs] = readFileSync(`/proc/self/task/${process.pid}/schedstat`, 'utf8').split(' ');
    return Number(waitedNs) / 1e6 || 0;
  } catch {
    return 0;
  }
}
