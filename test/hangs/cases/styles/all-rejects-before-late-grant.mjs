// Another input of Promise.all fails first. The loan is granted later, through a helper, to nobody.
// expect: futurelock
import { setTimeout as sleep } from 'node:timers/promises';
import { createPool } from 'generic-pool';

const pool = createPool({ create: async () => ({}), destroy() {} }, { max: 1 });
const first = await pool.acquire();
setTimeout(() => pool.release(first), 80);

async function connect() {
  return await pool.acquire(); // <- holder
}

async function render() {
  const [engine] = await Promise.all([connect(), sleep(20).then(() => Promise.reject(new Error('missing')))]);
  pool.release(engine);
}

await render().catch(() => {});
await pool.acquire(); // <- waiter
console.log('done');
