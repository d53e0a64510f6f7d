// A supervisor cancels the pending acquires of a re-entered mutex.
// expect: clean
const { Mutex } = require('async-mutex');
const lock = new Mutex();
setTimeout(() => lock.cancel(), 1300);
lock.runExclusive(async () => {
  try { await lock.runExclusive(() => {}); } catch { console.log('cancelled'); }
}).then(() => console.log('done'));
