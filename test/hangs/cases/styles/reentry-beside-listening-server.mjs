// A server that only listens is no work of the program's, and nor is the interval that Node sets for it.
// expect: deadlock
// loop: alive
// confidence: confirmed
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
