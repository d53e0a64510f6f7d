import { join } from 'node:path';
import { expect, test } from 'vitest';
import { databaseUrl } from '../../support/postgres.js';
import { lineOf, withProgram } from '../../support/program.js';

const FILE = join(import.meta.dirname, 'fixtures', 'tracked.js');
const NAMES = ['accounts', 'billing', 'orders'];

test('pools that were made before watching began are covered, and take their names', async () => {
  await withProgram(FILE, { register: false, env: { DATABASE_URL: await databaseUrl() } }, async (program) => {
    for (const name of NAMES) {
      const { kind, holders, waiters } = await program.finding(({ resource }) => resource.name === name);
      const line = lineOf(FILE, `// ${name}`);
      expect([kind, holders[0].stack[0].line, waiters[0].stack[0].line]).toEqual(['deadlock', line, line]);
    }
  });
});
