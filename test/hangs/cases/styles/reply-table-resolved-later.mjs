// A request stores its resolver in a table, and a slow reply looks it up.
// expect: clean
// trace: all
import { setTimeout as sleep } from 'node:timers/promises';

const pending = new Map();
setTimeout(() => pending.get(1)('pong'), 2500);

async function call(id) {
  const reply = new Promise((resolve) => pending.set(id, resolve));
  await sleep(5);
  return reply;
}

console.log(await call(1));
console.log('done');
