// An acquire is started and never awaited, so its guard goes to nobody.
// expect: futurelock
import { setTimeout as sleep } from 'node:timers/promises';
import { Mutex } from 'async-mutex';

const mutex = new Mutex();
async function warmUp() {
  mutex.acquire(); // <- holder
  await sleep(5);
}

await warmUp();
await mutex.runExclusive(() => {}); // <- waiter
console.log('done');
