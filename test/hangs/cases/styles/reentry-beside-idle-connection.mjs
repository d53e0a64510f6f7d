// A driver's idle socket and its timers are no work of the user's, so the cycle is confirmed at once.
// expect: deadlock
// loop: alive
// confidence: confirmed
import { Mutex } from 'async-mutex';
import postgres from 'postgres';

const sql = postgres(process.env.DATABASE_URL, { max: 1, idle_timeout: 60 });
await sql`SELECT 1`;

const mutex = new Mutex();
await mutex.acquire(); // <- holder
await mutex.acquire(); // <- waiter
