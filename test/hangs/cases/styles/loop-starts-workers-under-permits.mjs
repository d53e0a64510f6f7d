// A loop takes a permit for each worker that it starts, and the workers release.
// expect: clean
import { setTimeout as sleep } from 'node:timers/promises';
import { Sema } from 'async-sema';

const permits = new Sema(2);
for (const ms of [1400, 1400, 5]) {
  await permits.acquire();
  sleep(ms).finally(() => permits.release());
}
await permits.drain();
console.log('done');
