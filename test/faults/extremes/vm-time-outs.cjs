// A time-out stops the script wherever it is, our own code included, and runs no finally block.
const assert = require('node:assert');
const vm = require('node:vm');
const { Mutex } = require('async-mutex');

const settings = () => [Error.prepareStackTrace, Error.stackTraceLimit];
const before = settings();
globalThis.mutex = new Mutex();
// Node corrupts its own queue of timer lists if it is stopped while adding or removing one, so this keeps the list there.
setTimeout(Object);
const script = 'for (;;) Promise.all([new Promise(() => clearTimeout(setTimeout(Object))), mutex.isLocked()])';
for (let round = 0; round < 20; round++) {
  assert.throws(() => vm.runInThisContext(script, { timeout: 3 }), /timed out/);
  assert.throws(() => vm.runInNewContext('for (;;) Promise.resolve()', {}, { timeout: 3 }), /timed out/);
  assert.deepEqual(settings(), before);
  assert.equal(typeof new Error().stack, 'string');
}
console.log('done');
