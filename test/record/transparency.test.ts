import { expect, test } from 'vitest';
import { runProgram } from '../support/program.js';

const PROGRAM = new URL('fixtures/transparent.mjs', import.meta.url);

test.concurrent.each(['resources', 'all'])('promises behave the same under trace: %s', async (trace) => {
  const [plain, watched] = await Promise.all([
    runProgram(PROGRAM, { register: false }),
    runProgram(PROGRAM, { env: { FUTURELOCK_TRACE: trace, FUTURELOCK_THRESHOLD: '1m' } }),
  ]);
  expect(plain.stdout).toContain('["unhandled","leaked"]');
  expect(watched).toMatchObject({ code: 0, stdout: plain.stdout, stderr: '' });
});

test.concurrent('a program with frozen intrinsics carries on, with one warning', async () => {
  const nodeArgs = ['--frozen-intrinsics', '--no-warnings'];
  const { code, stdout, log } = await runProgram(new URL('fixtures/plain.mjs', import.meta.url), {
    nodeArgs,
    env: { FUTURELOCK_TRACE: 'all' },
  });
  expect({ code, stdout }).toEqual({ code: 0, stdout: 'done\n' });
  expect(log.filter(({ event }) => event === 'warning')).toHaveLength(1);
});
