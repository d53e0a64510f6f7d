// A hand-written mutex keeps a list of waiters, and one of its users throws before releasing.
// expect: stall
// trace: all
import { setTimeout as sleep } from 'node:timers/promises';

class Mutex {
  waiting = [];
  locked = false;

  acquire() {
    return new Promise((resolve) => {
      if (this.locked) return void this.waiting.push(resolve);
      this.locked = true;
      resolve();
    });
  }

  release() {
    if (this.waiting.length > 0) this.waiting.shift()();
    else this.locked = false;
  }
}

const mutex = new Mutex();

async function append(text) {
  await mutex.acquire(); // <- holder, waiter
  JSON.parse(await sleep(5, text));
  mutex.release();
}

await Promise.allSettled(['{', '{}'].map(append));
console.log('done');
