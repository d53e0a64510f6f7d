import { setImmediate as nextTurn } from 'node:timers/promises';
import { cpuMs, liveBytes } from '../support/measure.js';
import { WORKLOADS } from './workloads.js';

const CALLERS = 8;
const WARM_UP = 20_000;
const REQUESTS = 100_000;

const [name, mode] = process.argv.slice(2);
if (mode === 'watched') await import('futurelock/register');
const request = WORKLOADS[name](await import(name), async () => {});

async function caller(count) {
  for (let i = 0; i < count; i++) {
    await request(i);
    if (i % 256 === 0) await nextTurn();
  }
}
const load = (requests) => Promise.all(Array.from({ length: CALLERS }, () => caller(requests / CALLERS)));

await load(WARM_UP);
const before = liveBytes();
const ms = await cpuMs(() => load(REQUESTS));
console.log(JSON.stringify({ microseconds: (ms * 1000) / REQUESTS, bytes: (liveBytes() - before) / REQUESTS }));
process.exit();
