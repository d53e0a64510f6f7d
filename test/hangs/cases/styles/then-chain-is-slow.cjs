// A promise chain takes a permit in its first link, and gives it back in its last.
// expect: clean
const { setTimeout: sleep } = require('node:timers/promises');
const { Sema } = require('async-sema');

const gate = new Sema(1);
const send = (ms) =>
  gate
    .acquire()
    .then(() => 'payload')
    .then(() => sleep(ms))
    .finally(() => gate.release());

Promise.all([send(2400), send(1)]).then(() => console.log('done'));
