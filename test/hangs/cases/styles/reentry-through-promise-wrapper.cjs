// A callback API wraps the inner request in a promise of its own.
// expect: deadlock
const { promisify } = require('node:util');
const AsyncLock = require('async-lock');

const lock = new AsyncLock();

function readBalance(callback) {
  lock.acquire('account', (done) => done(null, 10), callback); // <- waiter
}

function withdraw() {
  return lock.acquire('account', async () => { // <- holder
    return (await promisify(readBalance)()) - 1;
  });
}

withdraw().then(() => console.log('done'));
