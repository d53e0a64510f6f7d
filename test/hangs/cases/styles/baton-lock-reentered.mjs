// Each caller of a hand-written lock waits for the previous caller's promise, and one caller is inside the other.
// expect: deadlock
// trace: all
import { setTimeout as sleep } from 'node:timers/promises';

let tail = Promise.resolve();

async function exclusively(work) {
  const previous = tail;
  let pass;
  tail = new Promise((resolve) => (pass = resolve)); // <- holder
  await previous; // <- waiter
  try {
    return await work(); // <- holder
  } finally {
    pass();
  }
}

await exclusively(async () => { // <- holder
  await sleep(5);
  await exclusively(() => sleep(5)); // <- waiter
});
console.log('done');
