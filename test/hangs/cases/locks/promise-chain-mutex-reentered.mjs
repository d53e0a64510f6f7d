// A store serialises its operations on a hand-rolled promise chain.
// rename() runs on the chain and awaits remove(), which is chained behind rename() itself.
// expect: deadlock
// confidence: confirmed
// trace: all
import { setTimeout as sleep } from 'node:timers/promises';

class NoteStore {
  #tail = Promise.resolve();
  #notes = new Map([['draft', 'buy stamps']]);

  #serialise(operation) {
    const result = this.#tail.then(operation); // <- holder, waiter
    this.#tail = result.catch(() => {});
    return result;
  }

  remove(name) {
    return this.#serialise(async () => { // <- waiter
      await sleep(5);
      this.#notes.delete(name);
    });
  }

  rename(from, to) {
    return this.#serialise(async () => { // <- holder
      await sleep(5);
      this.#notes.set(to, this.#notes.get(from));
      await this.remove(from); // <- waiter
    });
  }
}

await new NoteStore().rename('draft', 'errands');
console.log('done');
