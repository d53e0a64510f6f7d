import { expect, test } from 'vitest';
import { REGISTER, runProgram, SLOW_START } from '../support/program.js';

const HOOKS = new URL('fixtures/asks-main-thread.mjs', import.meta.url).href;
const SCRIPT = new URL('fixtures/under-hooks.mjs', import.meta.url);

const run = (...preloads) =>
  runProgram(SCRIPT, { register: false, env: SLOW_START, nodeArgs: preloads.flatMap((url) => ['--import', url]) });

// Later versions wait for such a hook with the main thread blocked, whether or not we are there.
test.runIf(Number.parseInt(process.versions.node) < 24).concurrent.for([
  ['before', [REGISTER, HOOKS]],
  ['after', [HOOKS, REGISTER]],
])('preloaded %s a hook that asks the main thread, we let the program run, and watch it', async ([, preloads]) => {
  const { code, stdout, findings } = await run(...preloads);
  expect({ code, stdout }).toEqual({ code: 70, stdout: 'node:fs\n' });
  expect(findings).toMatchObject([{ kind: 'deadlock' }]);
});
