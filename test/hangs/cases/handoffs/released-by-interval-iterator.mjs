// A loop over timers/promises' setInterval releases what the producer has left on a list.
// expect: unconfirmed
import { setInterval } from 'node:timers/promises';
import { Semaphore } from 'async-mutex';

const window = new Semaphore(1);
const sent = [];
const acknowledging = (async () => {
  for await (const started of setInterval(100, Date.now())) {
    if (Date.now() - started < 3200) continue;
    const release = sent.shift();
    if (!release) return;
    release();
  }
})();
for (let message = 0; message < 2; message++) sent.push((await window.acquire())[1]);
await acknowledging;
console.log('done');
