// A hand-written lock keeps its waiters in an array, and its holder asks for it again.
// expect: stall
// trace: all
import { setTimeout as sleep } from 'node:timers/promises';

class Lock {
  #locked = false;
  #waiters = [];

  async acquire() {
    if (this.#locked) await new Promise((resolve) => this.#waiters.push(resolve)); // <- waiter
    this.#locked = true;
  }

  release() {
    this.#locked = false;
    this.#waiters.shift()?.();
  }
}

const lock = new Lock();

async function count() {
  await lock.acquire(); // <- waiter
  lock.release();
}

async function insert() {
  await lock.acquire(); // <- holder
  try {
    await sleep(5);
    await count(); // <- holder, waiter
  } finally {
    lock.release();
  }
}

await insert();
console.log('done');
