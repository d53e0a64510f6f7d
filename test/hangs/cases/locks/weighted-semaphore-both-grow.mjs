// Two image jobs each take 4 of 10 memory units, then ask for 3 more without giving any back.
// Two units are still free, yet neither request can ever be met.
// expect: deadlock
// confidence: confirmed
import { setTimeout as sleep } from 'node:timers/promises';
import { Semaphore, withTimeout } from 'async-mutex';

const memory = new Semaphore(10);
const admission = withTimeout(memory, 1000);

async function sharpen(image) {
  const [, release] = await memory.acquire(3); // <- waiter
  try {
    await sleep(10);
    return `${image} (sharpened)`;
  } finally {
    release();
  }
}

async function applyFilters(image) {
  await sleep(20);
  return sharpen(image);
}

function convert(image) {
  return admission.runExclusive(() => applyFilters(image), 4); // <- holder
}

async function main() {
  console.log(await Promise.all([convert('harbour.raw'), convert('forest.raw')]));
  console.log('done');
}

main();
