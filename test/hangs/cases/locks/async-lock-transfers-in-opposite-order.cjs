// Two stock moves lock their source bin and then their destination bin.
// They run in opposite directions at the same time, so each holds the key the other needs.
// expect: deadlock
// confidence: confirmed
const { setTimeout: sleep } = require('node:timers/promises');
const AsyncLock = require('async-lock');

const lock = new AsyncLock();
const bins = { north: 40, south: 25 };

async function checkStock(bin, quantity) {
  await sleep(15);
  if (bins[bin] < quantity) throw new Error(`not enough stock in ${bin}`);
}

function receive(bin, quantity) {
  return lock.acquire(`bin:${bin}`, async () => { // <- waiter
    await sleep(5);
    bins[bin] += quantity;
  });
}

function moveStock(from, to, quantity) {
  return lock.acquire(`bin:${from}`, async () => { // <- holder
    await checkStock(from, quantity);
    await receive(to, quantity);
    bins[from] -= quantity;
  });
}

Promise.all([moveStock('north', 'south', 5), moveStock('south', 'north', 8)]).then(() => {
  console.log(bins);
  console.log('done');
});
