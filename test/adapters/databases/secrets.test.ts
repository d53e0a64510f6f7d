import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { databaseUrl } from '../../support/postgres.js';
import { runCommand, withProgram } from '../../support/program.js';

const SECRET = 'hunter2_4f9a';

test('no output holds SQL, parameters, rows or credentials', async () => {
  const url = await databaseUrl();
  const env = { DATABASE_URL: url, SECRET, FUTURELOCK_TRACE: 'all' };
  await withProgram(new URL('fixtures/secrets.js', import.meta.url), { env }, async (program) => {
    const hung = () => new Set(program.findings.map(({ resource }) => `${resource?.library} ${resource?.kind}`));
    await program.until(() =>
      ['pg pool', 'pg connection', 'knex pool', 'sequelize pool'].every((one) => hung().has(one)),
    );

    const dumps = await Promise.all(
      ['text', 'json', 'dot', 'mermaid', 'html'].map((format) => runCommand(['dump', program.pid, '--format', format])),
    );
    const outputs = [program.stderr, readFileSync(program.reportFile, 'utf8'), ...dumps.map(({ stdout }) => stdout)];
    for (const output of outputs) {
      expect(output).toContain('secrets.js');
      for (const secret of [SECRET, new URL(url).password, 'generate_series']) expect(output).not.toContain(secret);
    }
  });
});
