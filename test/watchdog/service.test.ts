import { Pool } from 'undici';
import { expect, test } from 'vitest';
import { databaseUrl } from '../support/postgres.js';
import { lineOf, runCommand, withProgram } from '../support/program.js';
import { findingLines, fixture } from './support.js';

const SERVICE = fixture('service.js');
const CONNECTIONS = 16;
/** Rare enough for the budget of call sites to be spent when the first connection leaks. */
const LEAK_PERIOD = 2000;
const POOL_SIZE = 3;
const MAX_REQUESTS = (POOL_SIZE + 1) * LEAK_PERIOD;

test('a service under load leaks its pool away, and both the log and a dump name the line', async () => {
  const env = { DATABASE_URL: await databaseUrl(), FUTURELOCK_THRESHOLD: '500ms' };
  await withProgram(SERVICE, { args: [LEAK_PERIOD, POOL_SIZE].map(String), env }, async (program) => {
    const client = new Pool((await program.until(({ stdout }) => stdout)).trim(), { connections: CONNECTIONS });
    let sent = 0;
    const load = Promise.allSettled(
      Array.from({ length: CONNECTIONS }, async () => {
        while (sent < MAX_REQUESTS)
          await (await client.request({ method: 'GET', path: `/orders/${sent++}` })).body.dump();
      }),
    );
    try {
      const logged = await program.until(({ log }) => findingLines(log).find(({ finding }) => finding.kind === 'leak'));
      const dump = await runCommand(['dump', String(program.pid), '--format', 'json']);
      const dumped = JSON.parse(dump.stdout).findings.find(({ kind }) => kind === 'leak');
      for (const { holders } of [logged.finding, dumped]) {
        const lines = holders.flatMap(({ stack: [frame] }) => (frame ? `${frame.file}:${frame.line}` : []));
        expect(new Set(lines)).toEqual(new Set([`${SERVICE}:${lineOf(SERVICE, '// guilty')}`]));
      }
      expect(dump.stdout).not.toMatch(/SELECT|\/orders\/\d/);
    } finally {
      await client.destroy();
      await load;
    }
  });
});
