import { mkdirSync, mkdtempSync, realpathSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, onTestFinished, test } from 'vitest';
import { REGISTER, runProgram } from '../support/program.js';

// Node's `realpathSync` stops early if the last thing that anybody called `stat` on was a pipe, as stderr is here.
test('looking at stderr does not change how a symlinked module resolves', async () => {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), 'futurelock-symlinks-')));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  mkdirSync(join(folder, 'store'));
  symlinkSync(join(folder, 'store'), join(folder, 'linked'));
  writeFileSync(join(folder, 'store/library.cjs'), '');
  writeFileSync(join(folder, 'app.cjs'), "console.log(require.resolve('./linked/library.cjs'));");

  const nodeArgs = ['--require', fileURLToPath(REGISTER)];
  const env = { FUTURELOCK_REPORT: undefined };
  const { stdout } = await runProgram(join(folder, 'app.cjs'), { register: false, nodeArgs, env });
  expect(stdout.trim()).toBe(join(folder, 'store/library.cjs'));
});
