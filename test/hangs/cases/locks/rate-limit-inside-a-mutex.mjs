// A client holds its mutex while it waits for the next window of a rate limit.
// expect: clean
import { Mutex } from 'async-mutex';
import { RateLimit } from 'async-sema';

const session = new Mutex();
const throttle = RateLimit(2, { timeUnit: 2200 });

function call(page) {
  return session.runExclusive(async () => {
    await throttle();
    return page;
  });
}

console.log(await Promise.all([1, 2, 3, 4].map(call)));
console.log('done');
