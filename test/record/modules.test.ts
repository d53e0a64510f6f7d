import { expect, test } from 'vitest';
import { runProgram } from '../support/program.js';

test.concurrent.each([
  ['stops-at-top-level.mjs', 70, [2]],
  ['starts-with-main.cjs', 0, []],
])('only a top-level await keeps the entry waiting: %s', async (name, expected, lines) => {
  const { code, findings } = await runProgram(new URL(`fixtures/${name}`, import.meta.url), {
    env: { FUTURELOCK_TRACE: 'all' },
  });
  expect([code, findings.map(({ waiters }) => waiters[0].stack[0].line)]).toEqual([expected, lines]);
});
