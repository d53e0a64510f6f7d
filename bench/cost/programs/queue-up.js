// Queues many async functions behind one job, and measures what that adds to the process.
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import PQueue from 'p-queue';
import { cpuMs, liveBytes } from '../../support/measure.js';

if (process.argv[3] === 'a service') {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  connect(server.address().port, '127.0.0.1');
  await once(server, 'connection');
}

const MEGABYTE = 2 ** 20;
const queue = new PQueue({ concurrency: 1 });
const request = async (id) => await queue.add(() => id);
queue.add(() => new Promise((resolve) => setTimeout(resolve, 600_000)));

const heapBefore = liveBytes();
const queuingMs = await cpuMs(() => {
  for (let id = 0; id < Number(process.argv[2]); id++) request(id);
});
const heapMb = (liveBytes() - heapBefore) / MEGABYTE;
process.send({ cpuMs: queuingMs, heapMb, residentMb: process.memoryUsage.rss() / MEGABYTE }, () => process.exit());
