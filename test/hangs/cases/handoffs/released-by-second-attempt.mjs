// A library sleeps between two attempts, and the second releases the guard.
// expect: unconfirmed
import { Mutex } from 'async-mutex';
import pRetry from 'p-retry';

const gate = new Mutex();
const releases = [];
async function upload(attempt) {
  await null;
  if (attempt === 1) throw new Error('busy');
  releases.pop()();
}
pRetry(upload, { minTimeout: 3200 });

releases.push(await gate.acquire());
await gate.waitForUnlock();
console.log('done');
