/** Each program in fixtures prints `done` and exits with 0 when it is not watched, and must do the same when it is. */
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { appFolder } from '../support/app.js';
import { runProgram } from '../support/program.js';

const FOLDER = join(import.meta.dirname, 'fixtures');
const cwd = appFolder('faults');
// The output goes to a real pipe, which is read late. Some of the programs block the loop on purpose, and we log that.
const SCRIPT =
  'set -o pipefail; "$0" --expose-gc --import futurelock/register "$1" 2>&1 | (sleep 3; grep -v blocked-loop | tail -n 1)';

test.concurrent.for(readdirSync(FOLDER))('%s', async (name) => {
  const options = { node: 'bash', nodeArgs: ['-c', SCRIPT, process.execPath], register: false, cwd };
  const { code, stdout } = await runProgram(join(FOLDER, name), { ...options, env: { FUTURELOCK_THRESHOLD: '300ms' } });
  expect([code, stdout]).toEqual([0, 'done\n']);
});
