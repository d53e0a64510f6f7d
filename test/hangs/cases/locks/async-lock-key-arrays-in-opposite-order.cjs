// Two merges lock the same pair of documents, given in opposite orders, while one of the two is still busy.
// expect: deadlock
// confidence: confirmed
const { setTimeout: sleep } = require('node:timers/promises');
const AsyncLock = require('async-lock');

const lock = new AsyncLock();

function merge(source, target) {
  return lock.acquire([source, target], () => sleep(10)); // <- holder, waiter
}

async function main() {
  const saving = lock.acquire('draft', () => sleep(20));
  await Promise.all([saving, merge('draft', 'final'), merge('final', 'draft')]);
  console.log('done');
}

main();
