// A wrapper takes a permit and returns nothing. Its caller has stopped waiting, and will not release.
// expect: futurelock
import { setTimeout as sleep } from 'node:timers/promises';
import { Sema } from 'async-sema';

const lanes = new Sema(1);

async function tryEnter(ms) {
  const entered = lanes.acquire().then(() => true); // <- holder
  return Promise.race([entered, sleep(ms, false)]);
}

await lanes.acquire();
const entering = tryEnter(20);
setTimeout(() => lanes.release(), 80);
if (await entering) lanes.release();
await lanes.acquire(); // <- waiter
console.log('done');
