// Async functions compiled to generators, as older TypeScript targets emit them.
// expect: deadlock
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
const audit = () =>
  compiled(function* () {
    (yield mutex.acquire())(); // <- waiter
  });

compiled(function* () {
  const release = yield mutex.acquire(); // <- holder
  yield new Promise((resolve) => setTimeout(resolve, 5));
  yield audit();
  release();
}).then(() => console.log('done'));
