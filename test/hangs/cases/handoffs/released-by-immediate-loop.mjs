// A scheduler that polls with setImmediate releases the guard that it finds on a list.
// expect: unconfirmed
import { Mutex } from 'async-mutex';

const turn = new Mutex();
const due = [];
let isRunning = true;
(function poll() {
  if (due[0]?.at <= Date.now()) due.shift().release();
  if (isRunning) setImmediate(poll);
})();
for (const ms of [3200, 0]) due.push({ release: await turn.acquire(), at: Date.now() + ms });
await turn.waitForUnlock();
isRunning = false;
console.log('done');
