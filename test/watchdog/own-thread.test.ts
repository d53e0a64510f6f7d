import { expect, test } from 'vitest';
import { runProgram } from '../support/program.js';

test('the program is told of its own workers, and of none of ours', async () => {
  const { stdout } = await runProgram(new URL('fixtures/sees-workers.cjs', import.meta.url), { register: false });
  expect(JSON.parse(stdout)).toEqual({ events: 1, published: 1, listeners: 1, isSame: true });
});
