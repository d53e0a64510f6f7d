// Each job is over before a look at the program is, and the title gives the pool's threads another name.
// expect: unconfirmed
import { pbkdf2 } from 'node:crypto';
import { Mutex } from 'async-mutex';

process.title = 'hasher';
const cpu = new Mutex();
const derive = (until, done) => pbkdf2('a', 'b', 500, 32, 'sha256', () => (Date.now() < until ? derive(until, done) : done()));
for (const ms of [3200, 0]) derive(Date.now() + ms, await cpu.acquire());
await cpu.waitForUnlock();
console.log('done');
