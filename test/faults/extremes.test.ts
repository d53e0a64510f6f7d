/** Each program in extremes pushes Node to one of its limits, prints `done` and exits with 0. */
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { runProgram } from '../support/program.js';

const FOLDER = join(import.meta.dirname, 'extremes');

describe.each(['resources', 'all'])('at trace: %s', (trace) => {
  test.concurrent.for(readdirSync(FOLDER))('%s', async (name) => {
    const env = { FUTURELOCK_TRACE: trace, FUTURELOCK_THRESHOLD: '1h' };
    const { code, stdout, stderr } = await runProgram(join(FOLDER, name), {
      nodeArgs: ['--max-old-space-size=64'],
      env,
    });
    expect([code, stdout], stderr).toEqual([0, 'done\n']);
  });
});
