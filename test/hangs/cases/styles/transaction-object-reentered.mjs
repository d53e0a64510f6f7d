// begin() stores the guard on the instance, and its caller begins again before committing.
// Nothing shows that the wrapper's caller has the guard, so the report says that it may have been handed on.
// expect: leak
import { setTimeout as sleep } from 'node:timers/promises';
import { Mutex } from 'async-mutex';

class Store {
  #mutex = new Mutex();
  #release;
  async begin() {
    this.#release = await this.#mutex.acquire(); // <- holder, waiter
  }
  commit() {
    this.#release();
  }
}

const store = new Store();
async function edit(nested) {
  await store.begin();
  await sleep(5);
  if (nested) await edit(false);
  store.commit();
}

await edit(true);
console.log('done');
