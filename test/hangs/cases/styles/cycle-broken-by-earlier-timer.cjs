// A supervisor's timer, set before the cycle formed, cancels the waiters.
// expect: unconfirmed
const { Mutex } = require('async-mutex');

const mutex = new Mutex();
setTimeout(() => mutex.cancel(), 1200);
mutex.runExclusive(() => mutex.acquire().catch(() => {})).then(() => console.log('done'));
