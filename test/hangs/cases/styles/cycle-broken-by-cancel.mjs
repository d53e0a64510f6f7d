// A holder waits for its own mutex, having set a timer that cancels the waiters.
// expect: clean
import { Mutex } from 'async-mutex';

const mutex = new Mutex();
await mutex.runExclusive(async () => {
  setTimeout(() => mutex.cancel(), 1400);
  await mutex.acquire().catch(() => {});
});
console.log('done');
