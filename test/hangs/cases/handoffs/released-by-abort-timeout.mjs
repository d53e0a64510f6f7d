// The guard is released when a signal times out, and an open server keeps the process alive.
// expect: unconfirmed
import { createServer } from 'node:net';
import { Mutex } from 'async-mutex';

const server = createServer().listen(0, '127.0.0.1');
const lease = new Mutex();
const signals = [AbortSignal.timeout(3200), AbortSignal.timeout(3300)];
for (const signal of signals) signal.addEventListener('abort', await lease.acquire());
await lease.waitForUnlock();
server.close();
console.log('done');
