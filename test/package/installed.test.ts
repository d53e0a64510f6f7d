/** The package as users get it: installed into an empty folder, outside the checkout. */
import { execFileSync } from 'node:child_process';
import { cpSync, mkdtempSync, readFileSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { build, buildSync } from 'esbuild';
import { afterAll, beforeAll, describe, expect, inject, test } from 'vitest';
import { lineOf, withProgram } from '../support/program.js';

const ROOT = join(import.meta.dirname, '../..');
const { devDependencies } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
const LIBRARIES = ['p-queue', 'p-limit', 'async-mutex', '@types/node'].map(
  (name) => `${name}@${devDependencies[name]}`,
);

const scratch = realpathSync(mkdtempSync(join(tmpdir(), 'futurelock-package-')));
const tool = (name) => join(ROOT, 'node_modules/.bin', name);
const tarball = inject('tarball');

function exec(command, args, cwd) {
  try {
    return execFileSync(command, args, { cwd, encoding: 'utf8', stdio: 'pipe' });
  } catch (error) {
    throw new Error(`${error.message}\n${error.stdout}`, { cause: error });
  }
}

afterAll(() => rmSync(scratch, { recursive: true, force: true }));

test('publint has nothing to say', () => {
  expect(exec(tool('publint'), ['run', tarball, '--strict'], ROOT)).toContain('All good');
});

test('the types resolve wherever the package can be loaded', () => {
  // .attw.json turns off one rule, which takes it that Node cannot `require` an ES module.
  expect(exec(tool('attw'), [tarball], ROOT)).toContain('No problems found');
});

describe.each([
  ['a tarball', () => tarball],
  ['a git URL', () => `git+${pathToFileURL(ROOT)}#${exec('git', ['rev-parse', 'HEAD'], ROOT).trim()}`],
])('installed from %s', (_, source) => {
  let app;
  beforeAll(() => {
    app = mkdtempSync(join(scratch, 'app-'));
    cpSync(join(import.meta.dirname, 'fixtures'), app, { recursive: true });
    writeFileSync(join(app, 'package.json'), '{ "private": true }');
    exec('npm', ['install', '--no-audit', '--no-fund', source(), ...LIBRARIES], app);
  });

  async function expectDiagnosis(script, source, kind, options = {}) {
    const file = join(app, source);
    await withProgram(
      join(app, script),
      { cwd: app, register: false, keepAlive: true, ...options },
      async (program) => {
        const { holders, waiters, ...finding } = await program.finding();
        expect(finding.kind).toBe(kind);
        expect(holders[0].stack[0]).toMatchObject({ file, line: lineOf(file, 'holder') });
        expect(waiters[0].stack[0]).toMatchObject({ file, line: lineOf(file, 'waiter') });
      },
    );
  }

  test('it diagnoses an ES module', () =>
    expectDiagnosis('queue.mjs', 'queue.mjs', 'deadlock', { nodeArgs: ['--import', 'futurelock/register'] }));

  test('it diagnoses CommonJS', () =>
    expectDiagnosis('mutex.cjs', 'mutex.cjs', 'deadlock', { nodeArgs: ['--require', 'futurelock/register'] }));

  // A timer that is older than the watchdog might release the guard, and would keep the finding suspected.
  test('it can be required', () => expectDiagnosis('required.cjs', 'required.cjs', 'deadlock', { keepAlive: false }));

  test('its command diagnoses a script', () =>
    expectDiagnosis('node_modules/.bin/futurelock', 'queue.mjs', 'deadlock', { args: ['run', 'queue.mjs'] }));

  test('its bundler plugin can be required, and reaches a bundled library', async () => {
    const { esbuild } = createRequire(join(app, 'build.cjs'))('futurelock/bundler');
    const options = { bundle: true, minify: true, platform: 'node', format: 'esm', plugins: [esbuild()] };
    await build({ ...options, absWorkingDir: app, entryPoints: ['queue.mjs'], outfile: 'plugged.mjs' });
    await expectDiagnosis('plugged.mjs', 'queue.mjs', 'deadlock', { nodeArgs: ['--import', 'futurelock/register'] });
  });

  test('it type-checks and diagnoses compiled TypeScript', () => {
    const flags = '--strict --module nodenext --target es2022 --types node --sourceMap --outDir out';
    exec(tool('tsc'), [...flags.split(' '), 'typed.mts'], app);
    return expectDiagnosis('out/typed.mjs', 'typed.mts', 'futurelock');
  });

  test.each([
    ['cjs', 'bundle.cjs'],
    ['esm', 'bundle.mjs'],
  ])('it diagnoses a %s bundle that has it inside', (format, outfile) => {
    const options = { bundle: true, platform: 'node', sourcemap: true, logLevel: 'error' };
    buildSync({ ...options, absWorkingDir: app, entryPoints: ['bundled.mjs'], format, outfile });
    return expectDiagnosis(outfile, 'bundled.mjs', 'deadlock');
  });
});
