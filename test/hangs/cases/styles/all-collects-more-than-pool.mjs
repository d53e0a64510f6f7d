// Promise.all wants three loans from a pool of two before it gives any back.
// expect: futurelock|deadlock
// confidence: confirmed
import { createPool } from 'generic-pool';

const pool = createPool({ create: async () => ({}), destroy: async () => {} }, { max: 2 });
const loans = await Promise.all([1, 2, 3].map(() => pool.acquire())); // <- holder, waiter
await Promise.all(loans.map((loan) => pool.release(loan)));
console.log('done');
