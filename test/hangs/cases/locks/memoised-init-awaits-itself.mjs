// Every public method first awaits a memoised start-up promise.
// Start-up loads a plugin that calls a public method, so the promise waits for itself.
// expect: deadlock
// confidence: confirmed
// trace: all
import { setTimeout as sleep } from 'node:timers/promises';

class Translator {
  #starting;
  #phrases = {};

  constructor(plugins) {
    this.plugins = plugins;
  }

  ready() {
    return (this.#starting ??= this.#start()); // <- holder
  }

  async #start() {
    this.#phrases = await sleep(15, { hello: 'hej', today: 'i dag' });
    for (const plugin of this.plugins) await plugin(this); // <- holder
  }

  async translate(key) {
    await this.ready(); // <- waiter
    return this.#phrases[key] ?? key;
  }
}

async function calendarPlugin(translator) {
  await sleep(5);
  translator.todayLabel = await translator.translate('today'); // <- waiter
}

console.log(await new Translator([calendarPlugin]).translate('hello'));
console.log('done');
