import {
  cpSync,
  mkdirSync,
  mkdtempSync,
  readFileSync,
  realpathSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';
import { afterAll, describe, expect, test } from 'vitest';
import { REGISTER, runProgram } from '../support/program.js';
import { COPIES } from './lock-versions.js';

const LIBRARIES = Object.keys(COPIES);
const fixture = (name) => join(import.meta.dirname, 'fixtures', name);
const installed = (name) => join(import.meta.dirname, '../../node_modules', name);
const scratch = realpathSync(mkdtempSync(join(tmpdir(), 'futurelock-loading-')));
afterAll(() => rmSync(scratch, { recursive: true, force: true }));

/** The requests that were seen when each library was asked once. See fixtures/census.cjs. */
async function census(script, options) {
  const { code, stdout, stderr } = await runProgram(script, options);
  expect(code, stderr).toBe(0);
  return JSON.parse(stdout);
}

const oneEach = (name) => Object.fromEntries(LIBRARIES.map((library) => [library, [name ?? library]]));

describe.concurrent('every library is seen exactly once', () => {
  test.for([
    ['imported', 'imports.mjs', ['--import', REGISTER]],
    ['required', 'requires.cjs', ['--import', REGISTER]],
    ['imported by a required ES module', 'requires-importer.cjs', ['--require', fileURLToPath(REGISTER)]],
    ['imported, with tsx first', 'imports.mjs', ['--import', 'tsx', '--import', REGISTER]],
    ['imported, with tsx last', 'imports.mjs', ['--import', REGISTER, '--import', 'tsx']],
    ['compiled to CommonJS by tsx', 'requires.cjs', ['--import', 'tsx', '--import', REGISTER]],
  ])('%s', async ([, script, nodeArgs]) => {
    expect(await census(fixture(script), { register: false, nodeArgs })).toEqual({
      requests: oneEach(),
      uncovered: [],
    });
  });

  test.for([
    ['alone', false],
    ['beside a preloaded copy of the package', true],
  ])('tracked in a minified bundle, %s', async ([, register]) => {
    const outfile = join(scratch, `bundle-${register}.cjs`);
    const options = { bundle: true, minify: true, platform: 'node', logLevel: 'error' };
    await build({ entryPoints: [fixture('tracks.mjs')], outfile, ...options });
    expect(await census(outfile, { register })).toEqual({ requests: oneEach('named'), uncovered: [] });
  });

  test('tracked as well as hooked', async () => {
    expect(await census(fixture('tracks.mjs'))).toEqual({ requests: oneEach('named'), uncovered: [] });
  });

  test('inlined by vitest', async () => {
    const args = ['run', '--root', fixture('inlined')];
    const { code, stdout } = await runProgram(installed('vitest/vitest.mjs'), { register: false, args });
    expect(code, stdout).toBe(0);
  });
});

test.concurrent('run() covers what is loaded already, and reports the factories that it cannot', async () => {
  const { requests, uncovered } = await census(fixture('watches-late.mjs'), { register: false });

  expect(requests).toEqual({ ...oneEach(), 'p-limit': [], 'p-limit, later': ['p-limit'] });
  expect(uncovered.map(({ library }) => library).sort()).toEqual(['fastq', 'p-limit']);
  for (const { why } of uncovered) expect(why).toContain('futurelock/register');
});

test.concurrent('nested and symlinked copies are seen, and unknown ones reported', async () => {
  const app = join(scratch, 'an app');
  const place = (copy, path, version) => {
    const manifest = join(app, path, 'package.json');
    cpSync(installed(copy), dirname(manifest), { recursive: true });
    if (version) writeFileSync(manifest, JSON.stringify({ ...JSON.parse(readFileSync(manifest, 'utf8')), version }));
  };
  const dependent = (name, source) => {
    mkdirSync(join(app, 'node_modules', name), { recursive: true });
    writeFileSync(join(app, 'node_modules', name, 'index.mjs'), source);
  };
  place('async-mutex', 'node_modules/.pnpm/async-mutex@0.5.0/node_modules/async-mutex');
  symlinkSync('.pnpm/async-mutex@0.5.0/node_modules/async-mutex', join(app, 'node_modules/async-mutex'));
  dependent('@scope/old', "export * from 'async-mutex';");
  place('async-mutex-0.3', 'node_modules/@scope/old/node_modules/async-mutex');
  dependent('future', "export * from 'async-mutex';");
  place('async-mutex', 'node_modules/future/node_modules/async-mutex', '1.0.0-beta.1');
  place('async-sema', 'node_modules/async-sema');
  const sema = join(app, 'node_modules/async-sema/lib/index.js');
  writeFileSync(sema, 'exports.Sema = Object.bind(null, { acquire() {} });');
  cpSync(fixture('census.cjs'), join(app, 'census.cjs'));
  cpSync(fixture('imports-copies.mjs'), join(app, 'main.mjs'));

  expect(await census(join(app, 'main.mjs'))).toEqual({
    requests: {
      'async-mutex, linked': ['async-mutex'],
      'async-mutex, nested': ['async-mutex'],
      'async-mutex, unknown': [],
      'async-sema, altered': [],
    },
    uncovered: [
      { library: 'async-mutex', version: '1.0.0-beta.1', why: expect.stringContaining('left untouched') },
      { library: 'async-sema', version: '3.1.1', why: expect.stringContaining('not what its version suggests') },
    ],
  });
});

test.concurrent("Node's own modules are patched only once they load", async () => {
  const { stdout } = await runProgram(fixture('loads-builtins.mjs'), { register: false });
  expect(stdout.split('\n')).toEqual([
    'patched fs',
    'hooked',
    'patched dgram',
    'imported',
    'patched readline',
    'required',
    '',
  ]);
});

test.concurrent.for(['import', 'require'])(
  'what the program reads from fs is what is on disk, around %s()',
  async (how) => {
    const { stdout, stderr } = await runProgram(fixture('reads-library.mjs'), { args: [how] });
    expect(stdout, stderr).toBe(`[${readFileSync(installed('p-limit/index.js')).length}]\n`);
  },
);
