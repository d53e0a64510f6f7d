// Two feeds race for the first item. The loser takes its lock, yields to nobody, and is never closed.
// expect: futurelock
import { setTimeout as sleep } from 'node:timers/promises';
import { Mutex } from 'async-mutex';

const archive = new Mutex();

async function* fromArchive() {
  const release = await archive.acquire(); // <- holder
  try {
    await sleep(50);
    yield 'old';
  } finally {
    release();
  }
}

async function* fromCache() {
  yield 'new';
}

const { value } = await Promise.race([fromArchive().next(), fromCache().next()]);
await archive.runExclusive(() => console.log(value)); // <- waiter
console.log('done');
