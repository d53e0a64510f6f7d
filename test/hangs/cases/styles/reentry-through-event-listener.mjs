// A job emits an event and waits for its listeners, one of which needs the same lock.
// expect: deadlock
// confidence: confirmed
import { EventEmitter } from 'node:events';
import { Mutex } from 'async-mutex';

class Settings extends EventEmitter {
  #mutex = new Mutex();

  read() {
    return this.#mutex.runExclusive(() => 'dark'); // <- waiter
  }

  async write() {
    const release = await this.#mutex.acquire(); // <- holder
    try {
      await Promise.all(this.listeners('change').map(async (listener) => listener()));
    } finally {
      release();
    }
  }
}

const settings = new Settings();
settings.on('change', () => console.log('changed'));
settings.on('change', async () => console.log(await settings.read()));
await settings.write();
console.log('done');
