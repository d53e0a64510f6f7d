// A stream made from a locking generator is read slowly and steadily, for longer than any patience.
// expect: clean
import { Readable, Writable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { Mutex } from 'async-mutex';

const table = new Mutex();

async function* rows() {
  const release = await table.acquire();
  try {
    for (let row = 0; row < 50; row++) yield { row };
  } finally {
    release();
  }
}

const slow = new Writable({ objectMode: true, highWaterMark: 1, write: (_row, _, next) => setTimeout(next, 50) });
await Promise.all([pipeline(Readable.from(rows()), slow), new Promise(setImmediate).then(() => table.waitForUnlock())]);
console.log('done');
