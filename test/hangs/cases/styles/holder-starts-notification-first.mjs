// Before it takes the lock, a slow holder calls an async function that only returns another's promise.
// expect: clean
// trace: all
import { setTimeout as sleep } from 'node:timers/promises';
import { Mutex } from 'async-mutex';

const mutex = new Mutex();
const notify = async () => sleep(1);

async function save(ms) {
  notify();
  const release = await mutex.acquire();
  await sleep(ms);
  release();
}

await Promise.all([save(2200), save(1)]);
console.log('done');
