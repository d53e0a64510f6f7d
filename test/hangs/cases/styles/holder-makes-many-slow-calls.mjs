// A holder waits for one short event after another, for longer than any patience.
// expect: clean
import { EventEmitter, once } from 'node:events';
import { Mutex } from 'async-mutex';

const meter = new EventEmitter();
const ticking = setInterval(() => meter.emit('reading'), 100);
const mutex = new Mutex();

async function calibrate() {
  const release = await mutex.acquire();
  for (let reading = 0; reading < 25; reading++) await once(meter, 'reading');
  release();
}

await Promise.all([calibrate(), mutex.runExclusive(() => clearInterval(ticking))]);
console.log('done');
