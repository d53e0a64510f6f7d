// A wrapper returns the guard in a handle, and one caller never closes it.
// expect: leak
import { setTimeout as sleep } from 'node:timers/promises';
import { Mutex } from 'async-mutex';

class Handle {
  #release;
  constructor(release) {
    this.#release = release;
  }
  close() {
    this.#release();
  }
}

const mutex = new Mutex();
const open = async () => new Handle(await mutex.acquire()); // <- holder, waiter

async function peek() {
  await open();
  await sleep(5);
}

await peek();
(await open()).close();
console.log('done');
