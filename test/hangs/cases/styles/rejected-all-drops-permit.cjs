// A permit is requested beside a lookup. The lookup fails, so nobody is left to receive the permit.
// expect: futurelock
const { setTimeout: sleep } = require('node:timers/promises');
const { Sema } = require('async-sema');

const licences = new Sema(1);

async function lookUp(user) {
  await sleep(10);
  if (user === 'guest') throw new Error('no such user');
}

async function openEditor(user) {
  await Promise.all([licences.acquire(), lookUp(user)]); // <- holder, waiter
  await sleep(40);
  licences.release();
}

async function main() {
  await Promise.allSettled([openEditor('owner'), openEditor('guest')]);
  await openEditor('owner');
  console.log('done');
}

main();
