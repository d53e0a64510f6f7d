import { join } from 'node:path';
import { expect, test } from 'vitest';
import { lineOf, runCommand, withProgram } from '../../support/program.js';
import { serverVariables } from '../../support/servers.js';

const FILE = join(import.meta.dirname, 'fixtures', 'in-flight.js');

test('queries in flight and open transactions are pending, with their lines and ages', async () => {
  const env = { ...(await serverVariables('postgres', 'redis')), FUTURELOCK_THRESHOLD: '20s' };
  await withProgram(FILE, { env }, async (program) => {
    await program.until(({ stdout }) => stdout.includes('sent'));
    const queries = await program.until(async () => {
      const { stdout } = await runCommand(['dump', program.pid, '--format', 'json']);
      const found = JSON.parse(stdout).pending.filter(({ type }) => type === 'query');
      return found.some(({ count }) => count === 2) && found;
    });
    const summaries = queries.map(({ label, count, stack }) => [label.replace(/:\d+$/, ''), count, stack[0].line]);
    expect(summaries.sort()).toEqual([
      ['a command through ioredis to 127.0.0.1', 1, lineOf(FILE, 'the consumer')],
      ['a query through pg to 127.0.0.1', 2, lineOf(FILE, 'the queries')],
      ['a transaction through pg to 127.0.0.1', 1, lineOf(FILE, 'the transaction')],
    ]);
    for (const { durationMs } of queries) expect(durationMs).toBeGreaterThan(0);
    expect(JSON.stringify(queries)).not.toMatch(/pg_sleep|nothing:/);
  });
});
