// The holder does a hundred steps before it asks for its own lock.
// expect: deadlock
// confidence: confirmed
import { Mutex } from 'async-mutex';

const mutex = new Mutex();
const step = async () => void (await null);
const flush = () => mutex.runExclusive(() => {}); // <- waiter

async function migrate() {
  const release = await mutex.acquire(); // <- holder
  await Promise.all(Array.from({ length: 100 }, step));
  await flush();
  release();
}

await migrate();
console.log('done');
