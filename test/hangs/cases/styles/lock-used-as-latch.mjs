// A mutex is taken at start-up and opened by a timer that was set before, through the mutex itself.
// expect: clean
import { Mutex } from 'async-mutex';

const started = new Mutex();
setTimeout(() => started.release(), 1400);
await started.acquire();
await started.waitForUnlock();
console.log('done');
