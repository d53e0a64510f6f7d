// Failed deliveries retry by awaiting a fresh job on the queue they are still running in.
// Both slots fill with jobs waiting for their own retries.
// expect: deadlock
// confidence: confirmed
import { setTimeout as sleep } from 'node:timers/promises';
import PQueue from 'p-queue';

class Mailer {
  #queue = new PQueue({ concurrency: 2 });

  send(message) {
    return this.#queue.add(() => this.#attempt(message, 1)); // <- holder
  }

  async #attempt(message, attempt) {
    try {
      return await deliver(message, attempt);
    } catch {
      return await this.#retry(message, attempt + 1);
    }
  }

  async #retry(message, attempt) {
    await sleep(10 * attempt);
    return this.#queue.add(() => this.#attempt(message, attempt)); // <- waiter
  }
}

async function deliver(message, attempt) {
  await sleep(10);
  if (attempt === 1) throw new Error('try again later');
  return `${message} delivered`;
}

const mailer = new Mailer();
console.log(await Promise.all(['welcome', 'receipt'].map((message) => mailer.send(message))));
console.log('done');
