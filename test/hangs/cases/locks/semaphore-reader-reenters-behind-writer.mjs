// A semaphore serves as a read-write lock. A reader takes a second read permit just after a writer has queued for all of them.
// Nine permits are free, but nobody overtakes the writer.
// expect: deadlock
// confidence: confirmed
import { setTimeout as sleep } from 'node:timers/promises';
import { Semaphore } from 'async-mutex';

const PERMITS = 10;
const lock = new Semaphore(PERMITS);
const settings = { theme: 'dark', language: 'en' };

function readSetting(name) {
  return lock.runExclusive(() => settings[name]); // <- waiter
}

async function renderPage() {
  const [, release] = await lock.acquire(); // <- holder
  try {
    await sleep(20);
    return `${settings.theme} ${await readSetting('language')}`;
  } finally {
    release();
  }
}

const page = renderPage();
await sleep(5);
await lock.runExclusive(() => (settings.theme = 'light'), PERMITS);
console.log(await page);
console.log('done');
