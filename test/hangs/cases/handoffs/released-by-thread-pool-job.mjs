// Each turn's guard is released by the callback of a key derivation, which Node lists nowhere.
// expect: unconfirmed
import { pbkdf2 } from 'node:crypto';
import { Mutex } from 'async-mutex';

const cpu = new Mutex();
const derive = (until, done) => pbkdf2('a', 'b', 400_000, 32, 'sha256', () => (Date.now() < until ? derive(until, done) : done()));
for (const ms of [3200, 0]) derive(Date.now() + ms, await cpu.acquire());
await cpu.waitForUnlock();
console.log('done');
