// The loser of the race is a wrapper, which takes the lock and returns a session that nobody receives.
// expect: futurelock
import { setTimeout as sleep } from 'node:timers/promises';
import { Mutex } from 'async-mutex';

const mutex = new Mutex();

async function openSession() {
  const release = await mutex.acquire(); // <- holder, waiter
  await sleep(5);
  return { close: () => release() };
}

const expire = (ms) => new Promise((_, reject) => setTimeout(() => reject(new Error('timeout')), ms));

mutex.runExclusive(() => sleep(80));
try {
  (await Promise.race([openSession(), expire(20)])).close();
} catch {
  console.log('busy');
}
(await openSession()).close();
console.log('done');
