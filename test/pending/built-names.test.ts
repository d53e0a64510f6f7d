import { join } from 'node:path';
import { expect, test } from 'vitest';
import { runCommand, SLOW_START, withProgram } from '../support/program.js';

const FILE = join(import.meta.dirname, 'fixtures/built-names.js');
const SECRET = 'c9f8e7d6';

test('a name that the program built is hidden, and `ignore` matches the real one', () =>
  withProgram(
    FILE,
    { env: { ...SLOW_START, SECRET, FUTURELOCK_TRACE: 'all', FUTURELOCK_IGNORE: `/${SECRET}-poll` } },
    async (program) => {
      const routes = () => program.findings.map(({ request, waiters }) => [request.route, waiters[0].count]);
      await program.until(() => routes().length >= 4);
      expect(Object.fromEntries(routes())).toEqual({ '/…': 2, '/written': 1, '/hooks/…/:id': 1, '/elsewhere/…': 1 });

      const { stdout } = await runCommand(['dump', program.pid, '--format', 'json']);
      const events = JSON.parse(stdout).pending.filter(({ label }) => label.startsWith('an event'));
      expect(Object.fromEntries(events.map(({ label, count }) => [label, count]))).toEqual({
        'an event, "…"': 2,
        'an event, "cache-warm"': 1,
      });
      expect(stdout + program.stderr).not.toContain(SECRET);
    },
  ));
