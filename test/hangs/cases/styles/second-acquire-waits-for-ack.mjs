// A sender takes the lock for each message, and the acknowledgement's listener releases it.
// expect: unconfirmed
import { EventEmitter } from 'node:events';
import { Sema } from 'async-sema';

const wire = new EventEmitter();
const window = new Sema(1);
wire.on('ack', () => window.release());
setTimeout(() => wire.emit('ack'), 1400);

async function sendAll() {
  for (const message of ['a', 'b']) {
    await window.acquire();
    wire.emit('data', message);
  }
}

await sendAll();
console.log('done');
