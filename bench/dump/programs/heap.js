// Fills its heap with records and suspended functions, and allocates steadily. Each line of input gets its longest pause since the last.
import { createInterface } from 'node:readline';
import { getHeapStatistics } from 'node:v8';

const [heapMb, functions] = process.argv.slice(2).map(Number);
const kept = (globalThis.kept = []);
const waitForever = async () => await new Promise((resolve) => kept.push(resolve));

while (getHeapStatistics().used_heap_size < heapMb * 2 ** 20) {
  kept.push(Array.from({ length: 20_000 }, (_, id) => ({ id, name: `customer ${id}`, orders: [id, id + 1] })));
}
for (let count = 0; count < functions; count++) waitForever();
globalThis.gc();

let [tickedAt, pauseMs] = [performance.now(), 0];
setInterval(() => {
  pauseMs = Math.max(pauseMs, performance.now() - tickedAt);
  tickedAt = performance.now();
  globalThis.garbage = Array.from({ length: 500 }, (_, id) => ({ id }));
}, 5).unref();

createInterface(process.stdin).on('line', () => {
  console.log(pauseMs);
  [tickedAt, pauseMs] = [performance.now(), 0];
});
