// A cache that is warm before anyone listens for that.
import { EventEmitter, once } from 'node:events';

const cache = new EventEmitter();
cache.emit('warm');
setInterval(() => cache.emit('refresh'), 60_000);

async function priceOf(item) {
  await once(cache, 'warm');
  return item.length;
}

console.log(await Promise.all(['tea', 'milk'].map(priceOf)));
