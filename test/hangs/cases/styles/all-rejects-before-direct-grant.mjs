// Another input of Promise.all fails first, and the mutex is granted later to nobody.
// expect: futurelock
// trace: resources
import { setTimeout as sleep } from 'node:timers/promises';
import { Mutex } from 'async-mutex';

const mutex = new Mutex();
mutex.runExclusive(() => sleep(80));
try {
  const [release] = await Promise.all([mutex.acquire(), Promise.reject(new Error('missing'))]); // <- holder
  release();
} catch {
  console.log('failed');
}
await mutex.acquire(); // <- waiter
console.log('done');
