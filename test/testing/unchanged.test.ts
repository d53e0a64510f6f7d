/** Each runner gives the same results, and calls the same hooks in the same order, with and without our set-up. */
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { scratchFolder } from '../support/app.js';
import { withProgram } from '../support/program.js';

const ROOT = join(import.meta.dirname, '../..');
const cwd = join(import.meta.dirname, 'fixtures/unchanged');
const scratch = scratchFolder('unchanged');
const inModules = (path) => join(ROOT, 'node_modules', path);

const firstLine = (text) => text?.split('\n')[0];
const readJestFormat = ({ testResults }) =>
  testResults
    .flatMap(({ assertionResults }) => assertionResults)
    .map(({ fullName, status, failureMessages }) => [fullName, status, failureMessages.map(firstLine)]);

function vitestConfig(isGuarded) {
  const file = join(scratch, `vitest-${isGuarded}.config.mjs`);
  const setupFiles = isGuarded ? [join(ROOT, 'dist/testing/vitest.js')] : [];
  const server = `{ deps: { external: [/\\/dist\\/(?!testing\\/vitest\\.js)/] } }`;
  const settings = JSON.stringify({ root: cwd, globals: true, include: ['globals.spec.cjs'], setupFiles });
  writeFileSync(file, `export default { test: { ...${settings}, server: ${server} } };`);
  return file;
}

const RUNNERS = {
  'node:test': (isGuarded) => ({
    script: 'node.spec.cjs',
    nodeArgs: [...(isGuarded ? ['--import', 'futurelock/node-test'] : []), '--test', '--test-reporter=./reporter.js'],
    read: (results) => results,
  }),
  mocha: (isGuarded) => ({
    script: inModules('mocha/bin/mocha.js'),
    args: [
      ...(isGuarded ? ['-r', join(ROOT, 'dist/testing/mocha.js')] : []),
      '-t',
      '20s',
      '-R',
      'json',
      'globals.spec.cjs',
    ],
    read: ({ passes, failures, pending }) =>
      Object.entries({ passes, failures, pending }).flatMap(([status, tests]) =>
        tests.map(({ fullTitle, err }) => [fullTitle, status, err.message]),
      ),
  }),
  Jest: (isGuarded) => {
    const setupFilesAfterEnv = isGuarded ? ['futurelock/jest'] : [];
    const config = { rootDir: cwd, testMatch: ['**/globals.spec.cjs'], transform: {}, setupFilesAfterEnv };
    return {
      script: inModules('jest/bin/jest.js'),
      args: ['--json', '--no-watchman', '--config', JSON.stringify(config)],
      read: readJestFormat,
    };
  },
  vitest: (isGuarded) => ({
    script: inModules('vitest/vitest.mjs'),
    args: ['run', '--pool=threads', '--reporter=json', '--config', vitestConfig(isGuarded)],
    read: readJestFormat,
  }),
};

function outcomeOf(runner, isGuarded) {
  const { script, read, ...options } = RUNNERS[runner](isGuarded);
  const TRACE = join(scratch, `${runner}-${isGuarded}.txt`);
  const env = { TRACE, FUTURELOCK_THRESHOLD: undefined, FUTURELOCK_REPORT: undefined, NO_COLOR: '1' };
  return withProgram(script, { ...options, cwd, env, register: false }, async (program) => {
    const code = await program.exit(100_000);
    return { code, results: read(JSON.parse(program.stdout)), calls: readFileSync(TRACE, 'utf8') };
  });
}

test.for(Object.keys(RUNNERS))('%s', async (runner) => {
  const [plain, guarded] = await Promise.all([outcomeOf(runner, false), outcomeOf(runner, true)]);
  expect(plain.results.length).toBeGreaterThanOrEqual(11);
  expect(guarded).toEqual(plain);
});
