// Users of a hand-written mutex take turns, one of them slowly.
// expect: clean
// trace: all
import { setTimeout as sleep } from 'node:timers/promises';

const waiting = [];
let locked = false;

async function lock() {
  if (locked) await new Promise((resolve) => waiting.push(resolve));
  locked = true;
  return () => (waiting.length > 0 ? waiting.shift()() : (locked = false));
}

async function work(ms) {
  const unlock = await lock();
  await sleep(ms);
  unlock();
}

await Promise.all([work(5), work(2200), work(5)]);
console.log('done');
