// The function that leaks has started a heartbeat, which goes on for ever.
// expect: leak
import { setTimeout as sleep } from 'node:timers/promises';
import { Mutex } from 'async-mutex';

const mutex = new Mutex();

async function connect() {
  const release = await mutex.acquire(); // <- holder, waiter
  setInterval(() => {}, 50).unref();
  await sleep(5).then(() => Promise.reject(new Error('refused')));
  release();
}

await connect().catch(() => {});
await connect();
console.log('done');
