// A job waits for its own queue, under a timeout that ends the wait.
// expect: clean
import pLimit from 'p-limit';
import pTimeout from 'p-timeout';

const limit = pLimit(1);
await limit(() => pTimeout(limit(() => 1), { milliseconds: 2400, fallback: () => 0 }));
console.log('done');
