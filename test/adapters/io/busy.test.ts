import { expect, test } from 'vitest';
import { lineOf, runProgram } from '../../support/program.js';

test("a program's listener is still seen once Node's own are no longer looked at", async () => {
  const script = new URL('fixtures/after-many-pipelines.mjs', import.meta.url);
  const { findings } = await runProgram(script, { env: { FUTURELOCK_TRACE: 'all', FUTURELOCK_THRESHOLD: '1m' } });
  expect(findings.map(({ kind, waiters }) => [kind, waiters[0].stack[0].line])).toEqual([
    ['futurelock', lineOf(script, '// waiter')],
  ]);
});
