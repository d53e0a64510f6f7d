// The pool lends at once, and the request beside it fails afterwards. The loan is lost with the results.
// expect: futurelock|leak
// loop: alive
import { setTimeout as sleep } from 'node:timers/promises';
import { Pool } from 'tarn';

const pool = new Pool({ create: async () => ({}), destroy() {}, min: 0, max: 1 });
const loadTemplate = () => sleep(30).then(() => Promise.reject(new Error('missing')));

async function render() {
  const [engine] = await Promise.all([pool.acquire().promise, loadTemplate()]); // <- holder
  pool.release(engine);
}

await render().catch(() => {});
await pool.acquire().promise; // <- waiter
console.log('done');
