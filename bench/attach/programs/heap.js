// Fills its heap with records and waits. For each line of input it prints its longest pause and its memory so far.
import { createInterface } from 'node:readline';
import { getHeapStatistics } from 'node:v8';

const MB = 1 << 20;
const kept = [];
const waitForever = async () => await new Promise((resolve) => kept.push(resolve));

while (getHeapStatistics().used_heap_size < Number(process.argv[2]) * MB) {
  for (let id = 0; id < 50_000; id++) kept.push({ id, name: `customer ${id}`, orders: [id, id + 1] });
  // Garbage must not count towards the size.
  if (getHeapStatistics().used_heap_size >= Number(process.argv[2]) * MB) globalThis.gc();
}
for (let count = 0; count < 1000; count++) waitForever();

/** CPU time, since the clock would also count what else the machine runs. */
function cpuMs() {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1000;
}

let tickedAt = cpuMs();
let pauseMs = 0;
setInterval(() => {
  pauseMs = Math.max(pauseMs, cpuMs() - tickedAt);
  tickedAt = cpuMs();
}, 5);

createInterface(process.stdin)
  .on('close', () => process.exit())
  .on('line', () => {
    const start = cpuMs();
    globalThis.gc();
    const gcMs = cpuMs() - start;
    console.log(JSON.stringify({ pauseMs, gcMs, heapMb: getHeapStatistics().used_heap_size / MB, kept: kept.length }));
    [tickedAt, pauseMs] = [cpuMs(), 0];
  });
