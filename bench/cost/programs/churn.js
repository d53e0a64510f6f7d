// Takes and releases contended locks, and weighs the heap after each tenth of the work.
import { Mutex } from 'async-mutex';
import pLimit from 'p-limit';

const TASKS = 4;
const BATCH = 500;
const total = Number(process.argv[2]);
const mutex = new Mutex();
const limit = pLimit(2);

async function work() {
  for (let i = 0; i < BATCH; i += 2) {
    const release = await mutex.acquire();
    release();
    await limit(async () => {});
  }
}

const megabytes = [];
for (let tenth = 0; tenth < 10; tenth++) {
  for (let done = 0; done < total / 10; done += TASKS * BATCH) {
    await Promise.all(Array.from({ length: TASKS }, work));
    await new Promise(setImmediate);
  }
  globalThis.gc();
  megabytes.push(process.memoryUsage().heapUsed / 2 ** 20);
}
process.send(megabytes, () => process.exit());
