/**
 * Each program in fixtures prints `done` and exits with 0 when it is not watched, and must do the same when it is. We may
 * log nothing of it, unless it has a line that begins `// Blocks the loop`, and then only that.
 */
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { appFolder } from '../support/app.js';
import { runProgram } from '../support/program.js';

const FOLDER = join(import.meta.dirname, 'fixtures');
const cwd = appFolder('faults');
// The output goes to a real pipe, which is read late. One program fills that with numbers.
const SCRIPT =
  'set -o pipefail; "$0" --expose-gc --import futurelock/register "$1" 2>&1 | (sleep 3; grep -vx "[0-9]*")';

test.concurrent.for(readdirSync(FOLDER))('%s', async (name) => {
  const file = join(FOLDER, name);
  const mayBlock = /^\/\/ Blocks the loop/m.test(readFileSync(file, 'utf8'));
  const options = { node: 'bash', nodeArgs: ['-c', SCRIPT, process.execPath], register: false, cwd };
  const { code, stdout } = await runProgram(file, { ...options, env: { FUTURELOCK_THRESHOLD: '300ms' } });
  const lines = stdout.split('\n').filter((line) => !(mayBlock && line.includes('"kind":"blocked-loop"')));
  expect([code, lines.join('\n')]).toEqual([0, 'done\n']);
});
