// A keyed lock waits while the key's promise is in a map.
// expect: deadlock
// trace: all
const { setTimeout: sleep } = require('node:timers/promises');

const busy = new Map();

async function lock(key) {
  while (busy.has(key)) await busy.get(key); // <- waiter
  let open;
  busy.set(key, new Promise((resolve) => (open = resolve))); // <- holder
  return () => {
    busy.delete(key);
    open();
  };
}

async function touch(key) {
  const unlock = await lock(key); // <- waiter
  unlock();
}

async function update(key) {
  const unlock = await lock(key); // <- holder
  await sleep(5);
  await touch(key); // <- holder
  unlock();
}

update('a').then(() => console.log('done'));
