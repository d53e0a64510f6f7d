// begin() stores the guard on the instance and returns. Its caller works for a while and commits.
// expect: clean
import { setTimeout as sleep } from 'node:timers/promises';
import { Mutex } from 'async-mutex';

class Store {
  #mutex = new Mutex();
  #release;
  async begin() {
    this.#release = await this.#mutex.acquire();
  }
  commit() {
    this.#release();
  }
}

const store = new Store();
async function edit(ms) {
  await store.begin();
  await sleep(ms);
  store.commit();
}

await Promise.all([edit(1400), edit(5)]);
console.log('done');
