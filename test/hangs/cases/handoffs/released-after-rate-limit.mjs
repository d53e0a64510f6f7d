// The guard is released once a rate limiter has let another call through.
// expect: unconfirmed
import { Mutex } from 'async-mutex';
import { RateLimit } from 'async-sema';

const turn = RateLimit(1, { timeUnit: 3200 });
const gate = new Mutex();
const releases = [];
await turn();
turn().then(() => releases.pop()());

releases.push(await gate.acquire());
await gate.waitForUnlock();
console.log('done');
