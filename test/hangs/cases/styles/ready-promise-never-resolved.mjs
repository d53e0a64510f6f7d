// A constructor makes a promise that connect() resolves, except on its error path.
// expect: leak
// trace: all
import { setTimeout as sleep } from 'node:timers/promises';

class Client {
  async connect() {
    let markReady;
    this.ready = new Promise((resolve) => (markReady = resolve)); // <- holder
    if (!(await sleep(10, false))) return;
    markReady();
  }

  async send() {
    await this.ready; // <- waiter
  }
}

const client = new Client();
client.connect();
await client.send();
console.log('done');
