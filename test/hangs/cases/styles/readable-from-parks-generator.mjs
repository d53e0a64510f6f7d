// A stream made from a locking generator fills its buffer, and nobody reads on.
// expect: futurelock
import { once } from 'node:events';
import { Readable } from 'node:stream';
import { Mutex } from 'async-mutex';

const table = new Mutex();

async function* rows() {
  const release = await table.acquire(); // <- holder
  try {
    for (let row = 0; row < 100; row++) yield row;
  } finally {
    release();
  }
}

await once(Readable.from(rows()), 'readable');
await table.runExclusive(() => {}); // <- waiter
console.log('done');
