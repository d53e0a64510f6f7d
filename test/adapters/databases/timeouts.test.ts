import { join } from 'node:path';
import { expect, test } from 'vitest';
import { lineOf, withProgram } from '../../support/program.js';
import { serverVariables } from '../../support/servers.js';
import { PLAYER } from './scenarios.js';

const FILE = join(import.meta.dirname, 'fixtures', 'timeouts.js');
const LIBRARIES = ['pg', 'postgres', 'knex', 'sequelize'];

test('an acquire that times out long before the threshold logs who held the pool, once', async () => {
  const env = { ...(await serverVariables('postgres')), FUTURELOCK_THRESHOLD: '20s' };
  await withProgram(PLAYER, { args: [FILE, ...LIBRARIES], keepAlive: true, env }, async (program) => {
    for (const library of LIBRARIES) {
      const logged = () =>
        program.log.filter(({ event, finding }) => event === 'found' && finding.resource?.library === library);
      await program.until(({ stdout }) => stdout.includes(`done ${library}\n`) && logged().length > 0);
      const [{ finding }, ...others] = logged();
      expect(others).toEqual([]);
      expect(finding.holders.map(({ stack }) => stack[0].line)).toEqual([lineOf(FILE, `holds ${library}`)]);
      expect(finding.holders[0].durationMs).toBeGreaterThanOrEqual(45);
      expect(finding.waiters[0].stack[0].line).toBe(lineOf(FILE, `waits for ${library}`));
    }
  });
});
