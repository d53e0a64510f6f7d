// The first caller publishes a promise for the others, and its error path never settles it.
// expect: leak
// trace: all
import { setTimeout as sleep } from 'node:timers/promises';

const inFlight = new Map();

async function get(key) {
  if (inFlight.has(key)) return await inFlight.get(key); // <- waiter
  let publish;
  inFlight.set(key, new Promise((resolve) => (publish = resolve))); // <- holder
  try {
    publish(JSON.parse(await sleep(10, '{')));
  } catch {
    return undefined;
  }
}

await Promise.all([get('a'), get('a')]);
console.log('done');
