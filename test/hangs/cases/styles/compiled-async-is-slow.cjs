// A compiled async function holds a lock over a long timer.
// expect: clean
const { Mutex } = require('async-mutex');

function compiled(body) {
  return new Promise((resolve, reject) => {
    const steps = body();
    const advance = (value) => {
      const next = steps.next(value);
      if (next.done) resolve(next.value);
      else Promise.resolve(next.value).then(advance, reject);
    };
    advance();
  });
}

const mutex = new Mutex();
const hold = (ms) =>
  compiled(function* () {
    const release = yield mutex.acquire();
    yield Promise.resolve();
    yield new Promise((resolve) => setTimeout(resolve, ms));
    release();
  });

Promise.all([hold(2400), hold(1)]).then(() => console.log('done'));
