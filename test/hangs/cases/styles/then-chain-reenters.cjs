// A later link of the chain that holds the permit asks for it again.
// expect: deadlock
const { setTimeout: sleep } = require('node:timers/promises');
const { Sema } = require('async-sema');

const gate = new Sema(1);
const log = () => gate.acquire().then(() => gate.release()); // <- waiter

gate
  .acquire() // <- holder
  .then(() => sleep(5))
  .then(log)
  .finally(() => gate.release())
  .then(() => console.log('done'));
