/** A second installed copy of the package, and the compiled code that each copy keeps. */
import { chownSync, cpSync, existsSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { scratchFolder } from '../support/app.js';
import { runProgram } from '../support/program.js';
import { findingLines, fixture, warnings } from './support.js';

const ROOT = join(import.meta.dirname, '../..');
const { version: OWN } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
const folder = scratchFolder('copies');

function edit(file, from, to) {
  const text = readFileSync(file, 'latin1');
  expect(text).toContain(from);
  writeFileSync(file, text.replaceAll(from, to), 'latin1');
}

function install(name, version = OWN) {
  const copy = join(folder, name);
  cpSync(join(ROOT, 'dist'), join(copy, 'dist'), { recursive: true, filter: (file) => !file.endsWith('ts') });
  cpSync(join(ROOT, 'package.json'), join(copy, 'package.json'));
  edit(join(copy, 'dist/runtime.cjs'), OWN, version);
  return copy;
}

const runBeside = (copy, env?) =>
  runProgram(fixture('uses-own-copy.js'), {
    register: false,
    nodeArgs: ['-r', join(copy, 'dist/register.cjs')],
    env: { FUTURELOCK_THRESHOLD: '1m', ...env },
  });

describe.concurrent('beside a preloaded copy', () => {
  test.for([OWN, '99.0.0'])('of version %s, there is one watchdog', async (version) => {
    const copy = install(version, version);
    // Only its public names need to be the same.
    edit(join(copy, 'dist/runtime-code.cjs'), 'acquireWatchdog', 'renamedSinceThen');
    const { code, stdout, log } = await runBeside(copy);
    expect([code, stdout, findingLines(log).length, warnings(log)]).toEqual([70, 'deadlock found\n', 1, []]);
  });

  test('that is older, each watches for itself, and the log says so', async () => {
    const { code, stdout, log } = await runBeside(install('older', '0.0.1'));
    expect([code, stdout]).toEqual([70, 'deadlock found\n']);
    expect(warnings(log)).toEqual([expect.stringContaining(`futurelock ${OWN} watches apart from 0.0.1`)]);
  });
});

describe.concurrent('compiled code', () => {
  const cacheOf = (copy) => join(copy, '.cache/v8');
  const fileIn = (copy) =>
    join(
      cacheOf(copy),
      readdirSync(cacheOf(copy)).find((name) => name.endsWith('register.js.bin')),
    );

  test('is kept, used again, and replaced once it is damaged', async () => {
    const copy = install('cached');
    const env = { NODE_DISABLE_COMPILE_CACHE: undefined };
    await runBeside(copy, env);
    const { ino, size } = statSync(fileIn(copy));
    expect([(await runBeside(copy, env)).code, statSync(fileIn(copy)).ino]).toEqual([70, ino]);
    writeFileSync(fileIn(copy), readFileSync(fileIn(copy)).subarray(0, size / 2));
    expect((await runBeside(copy, env)).code).toBe(70);
    expect(statSync(fileIn(copy)).size).toBeGreaterThan(size * 0.9);
  });

  test("is not kept if Node's own cache is disabled", async () => {
    const copy = install('disabled');
    const { code } = await runBeside(copy, { NODE_DISABLE_COMPILE_CACHE: '1' });
    expect([code, existsSync(cacheOf(copy))]).toEqual([70, false]);
  });

  test.runIf(process.getuid?.() === 0)("is not kept in another user's folder", async () => {
    const copy = install('foreign');
    chownSync(join(copy, 'dist'), 65534, 65534);
    expect([(await runBeside(copy)).code, existsSync(cacheOf(copy))]).toEqual([70, false]);
  });
});
