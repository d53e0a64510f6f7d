// clear() drops jobs that nobody waits for.
// expect: clean
import { setTimeout as sleep } from 'node:timers/promises';
import PQueue from 'p-queue';

const queue = new PQueue({ concurrency: 1 });
for (const page of [1, 2, 3]) queue.add(() => sleep(30, page)).catch(console.error);
queue.clear();
await sleep(1200);
console.log('done');
