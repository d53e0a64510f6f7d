import PQueue from 'p-queue';
import { contend } from './contend.js';

export function mutex(count, tasks) {
  const queue = new PQueue({ concurrency: 1 });
  return contend(count, tasks, (job) => queue.add(job));
}
