// The creator finishes, but has left a listener that resolves the promise.
// expect: clean
// trace: all
import { EventEmitter } from 'node:events';

const link = new EventEmitter();
setTimeout(() => link.emit('open'), 1400);

class Client {
  async connect() {
    this.ready = new Promise((resolve) => link.once('open', resolve));
  }
}

const client = new Client();
await client.connect();
await client.ready;
console.log('done');
