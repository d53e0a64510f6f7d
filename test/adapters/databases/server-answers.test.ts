import { join } from 'node:path';
import mysql from 'mysql2/promise';
import pg from 'pg';
import { beforeAll, expect, onTestFinished, test } from 'vitest';
import { lineOf, runCommand, withProgram } from '../../support/program.js';
import { serverVariables } from '../../support/servers.js';
import { PLAYER } from './scenarios.js';

const FILE = join(import.meta.dirname, 'fixtures', 'server-answers.js');
const NAME = `answers_${process.pid}`;
let urls, admin;

async function connect() {
  const client = new pg.Client(urls.DATABASE_URL).on('error', () => {});
  await client.connect();
  return client;
}

/** The URL of a new role with no privilege but on the table. */
async function newRole(suffix) {
  const username = `${NAME}_${suffix}`;
  await admin.query(`CREATE ROLE ${username} LOGIN PASSWORD 'first' IN ROLE ${NAME}_group`);
  return Object.assign(new URL(urls.DATABASE_URL), { username, password: 'first' }).href;
}

const play = (name, env, use) =>
  withProgram(
    PLAYER,
    { args: [FILE, name], keepAlive: true, env: { FUTURELOCK_ASK_DATABASE: 'true', ...urls, NAME, ...env } },
    use,
  );
const lockFinding = (name, env) =>
  play(name, env, (program) => program.finding(({ resource }) => resource?.kind === 'database lock'));

beforeAll(async () => {
  urls = await serverVariables('postgres', 'mariadb');
  admin = await connect();
  await admin.query(`CREATE TABLE ${NAME} (id int PRIMARY KEY, n int); INSERT INTO ${NAME} VALUES (1, 0), (2, 0)`);
  await admin.query(`CREATE ROLE ${NAME}_group; GRANT ALL ON ${NAME} TO ${NAME}_group`);
  return () => admin.end();
});

test.for(['underAnotherRole', 'withARotatedToken'])('the server confirms a deadlock: %s', async (name) => {
  const { kind, summary } = await lockFinding(name, { DATABASE_URL: await newRole(name.toLowerCase()) });
  expect([kind, summary]).toEqual(['deadlock', expect.stringContaining('the server says')]);
});

test("a chain goes on through another role's session, and an age that is hidden is left out", async () => {
  const [root, middle] = await Promise.all([connect(), connect()]);
  onTestFinished(() => Promise.all([root.end(), middle.end()]));
  await root.query(`BEGIN; UPDATE ${NAME} SET n = 1 WHERE id = 1`);
  await middle.query(`BEGIN; UPDATE ${NAME} SET n = 1 WHERE id = 2`);
  middle.query(`UPDATE ${NAME} SET n = 1 WHERE id = 1`).catch(() => {});
  const { holders } = await lockFinding('behindAChain', { DATABASE_URL: await newRole('chain') });
  expect(holders).toMatchObject([
    { name: `session ${root.processID}`, durationMs: 0, state: expect.stringContaining('does not say since when') },
  ]);
});

test("on MariaDB, a blocker's age does not depend on the time zone", async () => {
  const stranger = await mysql.createConnection(urls.MYSQL_URL);
  onTestFinished(async () => {
    await stranger.query("SET GLOBAL time_zone = 'SYSTEM'");
    await stranger.end();
  });
  await stranger.query("SET GLOBAL time_zone = '+05:30'");
  await stranger.query(`CREATE TABLE ${NAME} (id int PRIMARY KEY, n int) SELECT 1 AS id, 0 AS n`);
  const began = Date.now();
  await stranger.query('BEGIN');
  await stranger.query(`UPDATE ${NAME} SET n = 1 WHERE id = 1`);
  const { holders } = await lockFinding('inAnotherTimeZone', {});
  expect(holders[0].name).toBe(`session ${stranger.threadId}`);
  // MariaDB counts in seconds.
  expect(holders[0].durationMs).toBeLessThan(Date.now() - began + 2000);
});

// After 1 ms, the borrower's own query is overdue at the same look.
test.for(['1', '200'])(
  'an advisory lock that went back to the pool is called so, and a borrower %s ms later is not blamed',
  async (BORROWED_AFTER_MS) => {
    expect(await lockFinding('lockBackInThePool', { BORROWED_AFTER_MS })).toMatchObject({
      kind: 'leak',
      summary: expect.stringMatching(/advisory lock that went back to this process's pool/),
      holders: [{ stack: [] }],
      waiters: [{ stack: [{ line: lineOf(FILE, 'waits for the returned lock') }] }],
    });
  },
);

test.concurrent.for([
  ['savepoint', 2],
  ['chained', 2],
  ['together', 2],
  ['rolledBack', 0],
  ['endedTogether', 0],
  ['failedCommit', 0],
])('postgres.js 3 and 4, %s: %i transactions are open', ([STATEMENTS, open]) =>
  play('transactions', { STATEMENTS }, async (program) => {
    await program.until(({ stdout }) => stdout.includes('done'));
    const { pending } = JSON.parse((await runCommand(['dump', program.pid, '--format', 'json'])).stdout);
    const transactions = pending.filter(({ label }) => label.startsWith('a transaction'));
    expect(transactions.reduce((sum, { count }) => sum + count, 0)).toBe(open);
  }),
);
