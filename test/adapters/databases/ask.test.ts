import { once } from 'node:events';
import net from 'node:net';
import { join } from 'node:path';
import mysql from 'mysql2/promise';
import pg from 'pg';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { lineOf, runCommand, withProgram } from '../../support/program.js';
import { serverVariables } from '../../support/servers.js';
import { PLAYER, testScenarios } from './scenarios.js';

const FILE = join(import.meta.dirname, 'fixtures', 'ask.js');
const ROW_LOCKS = join(import.meta.dirname, 'fixtures', 'scenarios', 'row-locks.js');
const TABLE = `asked_${process.pid}`;
const SECRET = 'hunter2_77c1';
const ASK = { FUTURELOCK_ASK_DATABASE: 'true' };
/** PostgreSQL's BackendKeyData: its type and its length. The session's id follows. */
const KEY_DATA = Buffer.from([0x4b, 0, 0, 0, 12]);

describe('row locks, with askDatabase', () => {
  testScenarios(ROW_LOCKS, /./, async () => ({ env: { ...ASK, ...(await serverVariables('postgres', 'mariadb')) } }));
});

describe('row locks, without it', () => {
  testScenarios(
    ROW_LOCKS,
    /./,
    async () => ({ env: await serverVariables('postgres', 'mariadb') }),
    () => ({ verdict: 'stall' }),
  );
});

describe('askDatabase', () => {
  let urls, strangers;
  beforeAll(async () => {
    urls = await serverVariables('postgres', 'mariadb');
    strangers = { pg: new pg.Client(urls.DATABASE_URL), mysql2: await mysql.createConnection(urls.MYSQL_URL) };
    await strangers.pg.connect();
    await strangers.mysql2.query(`CREATE USER ${TABLE}@'127.0.0.1' IDENTIFIED BY '${SECRET}'`);
    await strangers.mysql2.query(`GRANT ALL ON app.* TO ${TABLE}@'127.0.0.1'`);
    for (const stranger of Object.values(strangers)) {
      await stranger.query(`CREATE TABLE ${TABLE} (id int PRIMARY KEY, n int)`);
      await stranger.query(`INSERT INTO ${TABLE} VALUES (1, 0), (2, 0)`);
      await stranger.query('BEGIN');
      await stranger.query(`UPDATE ${TABLE} SET n = 1 WHERE id = 1`);
    }
  });
  afterAll(() => Promise.all(Object.values(strangers).map((stranger) => stranger.end())));

  const play = (names, env, use) =>
    withProgram(PLAYER, { args: [FILE, ...names], keepAlive: true, env: { ...ASK, ...urls, TABLE, ...env } }, use);
  const aboutLock = ({ resource }) => resource?.kind === 'database lock';

  /** Forwards to a server. `onReply` may change what the server says on the nth connection, or hold it back. */
  async function proxy(onReply, variable = 'DATABASE_URL') {
    const url = new URL(urls[variable]);
    const { port, hostname } = url;
    const sockets = [];
    const server = net.createServer((client) => {
      const nth = sockets.push(client);
      const upstream = client.pipe(net.connect(Number(port), hostname));
      upstream.on('data', (chunk) => onReply(chunk, nth) !== false && client.write(chunk));
      for (const socket of [client, upstream]) socket.on('error', () => {});
      client.on('close', () => upstream.destroy());
    });
    await once(server.listen(0, hostname), 'listening');
    onTestFinished(() => void server.close());
    url.port = String(server.address().port);
    return { env: { [variable]: url.href }, server, sockets };
  }

  test("names another process's session and its age, in the finding and in pending", () =>
    play(['pgBehindStranger', 'mysqlBehindStranger'], {}, async (program) => {
      const ids = { pg: strangers.pg.processID, mysql2: strangers.mysql2.threadId };
      for (const [library, id] of Object.entries(ids)) {
        const { kind, holders, waiters } = await program.finding(({ resource }) => resource.library === library);
        expect([kind, holders[0].name, holders[0].stack]).toEqual(['stall', `session ${id}`, []]);
        expect(waiters[0].stack[0].line).toBe(lineOf(FILE, `${library}, behind a stranger`));
        // MariaDB counts in seconds.
        expect(holders[0].durationMs).toBeGreaterThan(waiters[0].durationMs - 1000);
      }
      const { stdout } = await runCommand(['dump', program.pid, '--format', 'json']);
      const notes = JSON.parse(stdout).pending.flatMap(({ type, notes }) => (type === 'query' ? notes : []));
      for (const id of Object.values(ids)) expect(notes.join('\n')).toContain(`a lock of session ${id}`);
      for (const secret of [TABLE, ...Object.values(urls).map((url) => new URL(url).password)]) {
        expect(stdout + program.stderr).not.toContain(secret);
      }
    }));

  test('finds a deadlock through a lock that outlives transactions', () =>
    play(['advisoryLockWithNoTransaction'], {}, async (program) => {
      const { kind, holders } = await program.finding(aboutLock);
      expect([kind, holders[0].stack[0].line]).toEqual(['deadlock', lineOf(FILE, "the advisory lock's holder")]);
    }));

  test('says nothing of a query that is only slow', () =>
    play(['onlySlow'], {}, async (program) => {
      await program.until(({ stdout }) => stdout.includes('done'));
      expect(program.findings).toEqual([]);
    }));

  test('without the privilege, the finding stays a stall and says why', () => {
    const url = Object.assign(new URL(urls.MYSQL_URL), { username: TABLE, password: SECRET });
    return play(['mysqlBehindItself'], { MYSQL_URL: url.href }, async (program) => {
      const { kind, unknown } = await program.finding(aboutLock);
      expect([kind, unknown]).toEqual(['stall', [expect.stringContaining('lacks the privilege')]]);
      for (const secret of [TABLE, SECRET]) expect(program.stderr).not.toContain(secret);
    });
  });

  test('behind a proxy that invents ids, the finding stays a stall and says why', async () => {
    const { env } = await proxy((chunk, nth) => {
      const at = chunk.indexOf(KEY_DATA);
      if (at >= 0) chunk.writeInt32BE(nth, at + KEY_DATA.length);
    });
    await play(['pgBehindItself'], env, async (program) => {
      const { kind, unknown } = await program.finding(aboutLock);
      expect([kind, unknown]).toEqual(['stall', [expect.stringContaining('ids of its own')]]);
    });
  });

  test('gives up on a server that does not answer, and closes its connection', async () => {
    const { env, sockets } = await proxy((_chunk, nth) => nth <= 2);
    await play(['pgBehindItself'], env, async (program) => {
      const { kind, unknown } = await program.finding(aboutLock);
      expect([kind, unknown]).toEqual(['stall', [expect.stringContaining('did not answer within')]]);
      await program.until(() => sockets[2].destroyed);
      expect(sockets).toHaveLength(3);
    });
  });

  test.for(['pg', 'postgres', 'mysql', 'mariadb'])(
    'a server that refuses the connection does no harm: %s',
    async (driver) => {
      const variable = driver.startsWith('p') ? 'DATABASE_URL' : 'MYSQL_URL';
      const { env, server } = await proxy(() => {}, variable);
      server.maxConnections = 2;
      await play([`${driver}BehindItself`], env, async (program) => {
        const { kind, unknown } = await program.finding(aboutLock);
        expect([kind, unknown]).toEqual(['stall', [expect.stringContaining('The server could not say')]]);
        expect((await runCommand(['dump', program.pid])).stdout).toContain('ask.js');
        expect(program.code).toBeUndefined();
      });
    },
  );

  test('is rate-limited, and opens no connection when it is off', async () => {
    const connectionsWith = async (setting) => {
      const { env, sockets } = await proxy(() => {});
      await play(['manySlowQueries'], { ...env, ...setting }, (program) =>
        program.until(({ stdout }) => stdout.includes('done')),
      );
      return sockets.length - 1;
    };
    const [on, off] = await Promise.all([ASK, { FUTURELOCK_ASK_DATABASE: undefined }].map(connectionsWith));
    expect([on >= 1 && on <= 4, off]).toEqual([true, 0]);
  });
});
