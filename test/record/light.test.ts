import { expect, test } from 'vitest';
import { lineOf, runProgram, withProgram } from '../support/program.js';

const env = { FUTURELOCK_TRACE: 'light' };

test.concurrent('with no promise hooks, a re-entered guard is suspected at both of its lines', async () => {
  const file = new URL('fixtures/reenters.mjs', import.meta.url);
  await withProgram(file, { env }, async (program) => {
    const { confidence, holders, waiters } = await program.finding(({ kind }) => kind === 'deadlock');
    expect([confidence, holders[0].stack[0].line, waiters[0].stack[0].line]).toEqual([
      'suspected',
      lineOf(file, 'the holder'),
      lineOf(file, 'the waiter'),
    ]);
  });
});

test.concurrent('waiters that have given up are not reported', async () => {
  const { code, stdout, findings } = await runProgram(new URL('fixtures/gives-up.mjs', import.meta.url), { env });
  expect({ code, stdout, findings }).toEqual({ code: 0, stdout: 'done\n', findings: [] });
});
