import { readFileSync } from 'node:fs';
import { run, timeout, wait } from 'futurelock';
import { assertCancelSafe } from 'futurelock/testing';
import pg from 'pg';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { databaseUrl } from '../support/postgres.js';
import { transaction } from './fixtures/transaction.js';

const SLOW = { timeout: 60_000 };
let pool;

// With one connection, a leak hangs the next query, and a temporary table shows that it was never replaced.
beforeAll(async () => {
  pool = new pg.Pool({ connectionString: await databaseUrl(), max: 1, idleTimeoutMillis: 0 });
  await pool.query('CREATE TEMPORARY TABLE accounts (id int, balance int)');
  await pool.query('INSERT INTO accounts VALUES (1, 10), (2, 0)');
}, SLOW.timeout);
afterAll(() => pool.end());

function* transfer(client) {
  yield* wait(client.query('UPDATE accounts SET balance = balance - 5 WHERE id = 1'));
  yield* wait(client.query('UPDATE accounts SET balance = balance + 5 WHERE id = 2'));
}

async function balancesOnceReturned() {
  expect([pool.totalCount, pool.idleCount]).toEqual([1, 1]);
  // Only the first statement of a transaction starts when the transaction does.
  const sql = 'SELECT array_agg(balance ORDER BY id) AS balances, now() = statement_timestamp() AS fresh FROM accounts';
  const [{ balances, fresh }] = (await pool.query(sql)).rows;
  expect(fresh, 'the transaction is over').toBe(true);
  return balances.join();
}

const reset = () => pool.query('UPDATE accounts SET balance = 20 - id * 10');

test('a transaction that is cancelled at any point is all or nothing, and returns its connection', SLOW, async () => {
  const outcomes = [];
  const points = await assertCancelSafe(
    {
      setup: reset,
      operation: () => transaction(pool, transfer),
      invariant: async () => outcomes.push(await balancesOnceReturned()),
    },
    { threshold: '10s' },
  );
  // Three points for each of five waits, at least. Once COMMIT has been sent, it goes through.
  expect(points).toBeGreaterThanOrEqual(15);
  expect(outcomes.join(' ')).toMatch(/^(10,0 ){12,}(5,5 )+5,5$/);
});

test('a timeout rolls back, and run() waits for that', SLOW, async () => {
  await reset();
  function* slow(client) {
    yield* transfer(client);
    yield* wait(new Promise(() => {}));
  }
  const outcome = run(() => timeout(30, transaction(pool, slow)), { disabled: true });
  await expect(outcome).rejects.toMatchObject({ code: 'ERR_FUTURELOCK_TIMEOUT' });
  expect(await balancesOnceReturned()).toBe('10,0');
});

test('a failed query rolls back, and is what the transaction throws', SLOW, async () => {
  await reset();
  function* failing(client) {
    yield* transfer(client);
    yield* wait(client.query('SELECT 1 / 0'));
  }
  await expect(run(() => transaction(pool, failing), { disabled: true })).rejects.toMatchObject({ code: '22012' });
  expect(await balancesOnceReturned()).toBe('10,0');
});

test("it is the manual's example", () => {
  const [example, manual] = ['fixtures/transaction.js', '../../docs/executor/scopes.md'].map((path) =>
    readFileSync(new URL(path, import.meta.url), 'utf8'),
  );
  expect(manual).toContain(example);
});
