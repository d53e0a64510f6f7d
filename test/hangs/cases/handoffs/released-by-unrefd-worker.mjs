// An unref'd worker's message releases the guard, and an open server keeps the process alive.
// expect: unconfirmed
import { createServer } from 'node:net';
import { Worker } from 'node:worker_threads';
import { Mutex } from 'async-mutex';

const server = createServer().listen(0, '127.0.0.1');
const source = `setTimeout(() => require('node:worker_threads').parentPort.postMessage(0), 3200)`;
const ready = new Mutex();
new Worker(source, { eval: true, execArgv: [] }).on('message', () => ready.release()).unref();
await ready.acquire();
await ready.waitForUnlock();
server.close();
console.log('done');
