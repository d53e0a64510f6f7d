// A nested job is awaited together with a check that fails later, which ends the wait.
// expect: clean
import { setTimeout as sleep } from 'node:timers/promises';
import pLimit from 'p-limit';

const limit = pLimit(1);
const giveUp = () => sleep(1400).then(() => Promise.reject(new Error('gave up')));
await limit(() => Promise.all([limit(() => 1), giveUp()]).catch(() => {}));
console.log('done');
