// A continue skips the release, and the next turn of the loop asks again.
// expect: leak|deadlock
import { Mutex } from 'async-mutex';

const mutex = new Mutex();
for (const line of ['a', '', 'b']) {
  const release = await mutex.acquire(); // <- holder, waiter
  if (line === '') continue;
  release();
}
console.log('done');
