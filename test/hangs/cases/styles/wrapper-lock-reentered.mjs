// lock() and unlock() wrap a semaphore, and one method calls another between them.
// Nothing shows that the wrapper's caller has the guard, so the report says that it may have been handed on.
// expect: leak
import { setTimeout as sleep } from 'node:timers/promises';
import { Sema } from 'async-sema';

class Ledger {
  #permit = new Sema(1);

  async #lock() {
    await this.#permit.acquire(); // <- holder, waiter
  }

  async total() {
    await this.#lock();
    this.#permit.release();
  }

  async post() {
    await this.#lock();
    try {
      await sleep(5);
      await this.total();
    } finally {
      this.#permit.release();
    }
  }
}

await new Ledger().post();
console.log('done');
