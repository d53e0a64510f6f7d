import { expect, test } from 'vitest';
import { runProgram } from '../support/program.js';
import { nodeTest, SAMPLES } from './guarded-suite.js';

test("a test that waits on node:test's mock timers says that the clock is fake", async () => {
  const { options, parse } = nodeTest(SAMPLES);
  const { stdout } = await runProgram('../node-test/fake-clock.test.js', { ...options, register: false });
  expect(parse(stdout).map(({ title, failure }) => [title, failure!.includes('The clock is fake')])).toEqual([
    ['runs dry', true],
    ['times out', true],
    ['has real timers again', false],
  ]);
});
