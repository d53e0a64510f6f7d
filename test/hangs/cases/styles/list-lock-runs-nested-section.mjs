// A hand-written withLock() is called from inside one of its own sections.
// expect: stall
// trace: all
import { setTimeout as sleep } from 'node:timers/promises';

const waiting = [];
let busy = false;

async function withLock(section) {
  while (busy) await new Promise((resolve) => waiting.push(resolve)); // <- waiter
  busy = true;
  try {
    return await section();
  } finally {
    busy = false;
    waiting.shift()?.();
  }
}

const count = () => withLock(() => 1); // <- waiter
await withLock(() => sleep(5).then(count)); // <- holder
console.log('done');
