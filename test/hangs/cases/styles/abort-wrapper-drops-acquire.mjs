// An abort rejects the wrapper, but the request that it wraps stays in the queue.
// expect: futurelock
import { setTimeout as sleep } from 'node:timers/promises';
import { Semaphore } from 'async-mutex';

const slots = new Semaphore(1);

function abortable(promise, signal) {
  const { aborted } = signal;
  return new Promise((resolve, reject) => {
    if (aborted) return reject(signal.reason);
    signal.addEventListener('abort', () => reject(signal.reason), { once: true });
    promise.then(resolve, reject);
  });
}

async function upload(signal) {
  const [, release] = await abortable(slots.acquire(), signal); // <- holder, waiter
  await sleep(80);
  release();
}

const controller = new AbortController();
setTimeout(() => controller.abort(), 20);
await Promise.allSettled([upload(new AbortController().signal), upload(controller.signal)]);
await upload(new AbortController().signal);
console.log('done');
