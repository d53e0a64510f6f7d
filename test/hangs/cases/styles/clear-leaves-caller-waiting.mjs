// clear() drops a job whose caller is still waiting for it.
// expect: stall
// trace: resources
import { setTimeout as sleep } from 'node:timers/promises';
import PQueue from 'p-queue';

const queue = new PQueue({ concurrency: 1 });
const results = [1, 2].map((page) => queue.add(() => sleep(30, page))); // <- waiter
queue.clear(); // <- holder
console.log(await Promise.all(results));
console.log('done');
