// A generator holds a lock over a hundred yields, and its consumer keeps going.
// expect: clean
import { setTimeout as sleep } from 'node:timers/promises';
import { Mutex } from 'async-mutex';

const table = new Mutex();

async function* rows() {
  const release = await table.acquire();
  try {
    for (let row = 0; row < 100; row++) yield await sleep(2, row);
  } finally {
    release();
  }
}

async function scan() {
  for await (const row of rows()) await sleep(22, row);
}

await Promise.all([scan(), sleep(10).then(() => table.runExclusive(() => {}))]);
console.log('done');
