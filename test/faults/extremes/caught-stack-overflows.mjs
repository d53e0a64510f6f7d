// On Node 20, AsyncLocalStorage has a promise hook too, and an overflow on the way into any of several is fatal.
import assert from 'node:assert';
import { AsyncLocalStorage } from 'node:async_hooks';
import pLimit from 'p-limit';

function makes() {
  Promise.resolve();
  makes();
}

async function awaits() {
  await awaits();
}

const limit = pLimit(1);
async function overflow() {
  await limit(() => assert.throws(makes, RangeError));
  await assert.rejects(limit(awaits), RangeError);
}

await overflow();
await new AsyncLocalStorage().run('request', overflow);
console.log('done');
