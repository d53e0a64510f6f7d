// Each cache hit returns before the release, until the pool is empty.
// expect: leak
// loop: alive
import { setTimeout as sleep } from 'node:timers/promises';
import { Pool } from 'tarn';

const pool = new Pool({ create: () => sleep(5, {}), destroy() {}, min: 0, max: 2 });
const cache = new Map();

async function profile(id) {
  const connection = await pool.acquire().promise; // <- holder, waiter
  if (cache.has(id)) return cache.get(id);
  cache.set(id, await sleep(5, { id }));
  pool.release(connection);
  return cache.get(id);
}

for (const id of [1, 1, 1, 1]) await profile(id);
console.log('done');
