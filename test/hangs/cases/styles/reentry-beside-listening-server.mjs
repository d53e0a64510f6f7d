// A server that only listens may yet call a handler that has the guard.
// expect: deadlock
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
