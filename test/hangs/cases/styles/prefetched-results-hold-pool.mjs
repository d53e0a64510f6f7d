// Every page is started at once and read in order, but the first asks for its buffer last.
// expect: futurelock|deadlock
import { setTimeout as sleep } from 'node:timers/promises';
import { Sema } from 'async-sema';

const buffers = new Sema(2, { initFn: () => ({}) });

async function load(page) {
  if (page === 1) await sleep(30);
  const buffer = await buffers.acquire(); // <- holder, waiter
  await sleep(5);
  return { page, buffer };
}

for (const pending of [1, 2, 3].map(load)) buffers.release((await pending).buffer);
console.log('done');
