// Three jobs each hold one library's lock and wait for the next one's.
// expect: deadlock
// confidence: confirmed
import { setTimeout as sleep } from 'node:timers/promises';
import AsyncLock from 'async-lock';
import { Mutex } from 'async-mutex';
import pLimit from 'p-limit';

const limit = pLimit(1);
const mutex = new Mutex();
const keyed = new AsyncLock();
const stages = [
  (work) => limit(work), // <- holder, waiter
  (work) => mutex.runExclusive(work), // <- holder, waiter
  (work) => keyed.acquire('ledger', work), // <- holder, waiter
];

await Promise.all(
  stages.map((stage, at) =>
    stage(async () => {
      await sleep(20);
      await stages[(at + 1) % 3](() => sleep(1));
    }),
  ),
);
console.log('done');
