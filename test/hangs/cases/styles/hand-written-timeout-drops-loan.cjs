// A deadline helper rejects first, and its later resolve() throws the loan away.
// expect: futurelock
const { setTimeout: sleep } = require('node:timers/promises');
const { createPool } = require('generic-pool');

const modems = createPool({ create: async () => ({}), destroy: async () => {} }, { max: 1 });

function withDeadline(promise, ms) {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => reject(new Error('deadline')), ms);
    promise
      .then((value) => {
        clearTimeout(timer);
        resolve(value);
      })
      .catch(reject);
  });
}

async function ping() {
  const modem = await withDeadline(modems.acquire(), 20); // <- holder
  await modems.release(modem);
}

async function main() {
  const dialling = modems.use(() => sleep(100));
  await ping().catch(() => {});
  await dialling;
  await modems.use(() => sleep(5)); // <- waiter
  console.log('done');
}

main();
