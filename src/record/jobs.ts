/** The jobs that queue workers and pools of threads are running. A job is watched as an inbound request is. */
import type { CallSite } from '../core/call-site.js';
import { now } from '../core/clock.js';

export interface Job {
  library: string;
  /** Its queue's name. */
  queue?: string;
  /** The function that runs it in this thread. */
  handler?: WeakRef<object>;
  /** The library's own object for it, whose `progress` the job may report. */
  data?: WeakRef<object>;
  /** For a job that another thread runs: that thread, and the line that sent it there. */
  threadId?: number;
  site?: CallSite;
  /** It settles when the job ends. */
  promise: WeakRef<object>;
}

/** Each with when it began. A job that hangs keeps its worker's slot, so these cannot pile up. */
export const runningJobs = new Map<Job, number>();

/** Call what it returns when the job has ended. */
export function noteJob(job: Job): () => void {
  runningJobs.set(job, now());
  return () => void runningJobs.delete(job);
}
