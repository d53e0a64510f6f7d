// A helper takes the lock and returns, and its caller goes on polling for ever.
// expect: leak
import { setTimeout as sleep } from 'node:timers/promises';
import { Mutex } from 'async-mutex';

const mutex = new Mutex();

async function warmUp() {
  await mutex.acquire(); // <- holder
}

await warmUp();
mutex.runExclusive(() => console.log('done')); // <- waiter
for (;;) await sleep(20, undefined, { ref: false });
