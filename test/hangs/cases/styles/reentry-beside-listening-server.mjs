// A server may call any handler, but memory shows that none of them has the guard.
// expect: deadlock
// confidence: confirmed
// loop: alive
import { once } from 'node:events';
import { createServer } from 'node:http';
import { Mutex } from 'async-mutex';

const settings = new Mutex();
async function reload() {
  const release = await settings.acquire(); // <- holder
  (await settings.acquire())(); // <- waiter
  release();
}
await once(createServer().listen(0, '127.0.0.1'), 'listening');
reload();
