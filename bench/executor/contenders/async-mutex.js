import { Mutex } from 'async-mutex';
import { contend } from './contend.js';

export function mutex(count, tasks) {
  const lock = new Mutex();
  return contend(count, tasks, (job) => lock.runExclusive(job));
}
