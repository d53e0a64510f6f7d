// Only the fiftieth row makes the loop body ask for the lock that the generator holds.
// expect: futurelock|deadlock
// confidence: confirmed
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

for await (const row of rows()) {
  if (row === 50) await table.runExclusive(() => {}); // <- waiter
}
console.log('done');
