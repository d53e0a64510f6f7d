import { mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { build } from 'esbuild';
import { afterAll, expect, test } from 'vitest';
import { runProgram, SLOW_START, withProgram } from '../support/program.js';
import { deadlockIn, findingLines, fixture, gist } from './support.js';

const source = fixture('typed.ts');
// Inside the project, so that compiled files find their libraries.
const cache = join(import.meta.dirname, '../../.cache');
mkdirSync(cache, { recursive: true });
const outdir = mkdtempSync(join(cache, 'compiled-'));
afterAll(() => rmSync(outdir, { recursive: true }));

async function expectSourceLines(script, options?) {
  const { findings } = await runProgram(script, { env: SLOW_START, ...options });
  expect(findings.map(gist)).toEqual([deadlockIn(source)]);
}

test.each(['--import', '--require'])('under tsx, with %s', (flag) =>
  expectSourceLines(source, { register: false, nodeArgs: [flag, 'futurelock/register', '--import', 'tsx'] }),
);

test.runIf(process.features.typescript)("under Node's type stripping", () => expectSourceLines(source));

test.each([
  ['esm', 'linked', 'typed.mjs'],
  ['cjs', 'inline', 'typed.cjs'],
])('compiled to %s with a source map (%s), and no flag for it', async (format, sourcemap, name) => {
  const outfile = join(outdir, name);
  await build({ entryPoints: [source], outfile, format, sourcemap, platform: 'node' });
  await expectSourceLines(outfile);
});

test.each([
  ['esm', 'bundle.mjs'],
  ['cjs', 'bundle.cjs'],
])('in a bundle (%s), where no thread can start, a live hang is diagnosed', async (format, name) => {
  const outfile = join(outdir, name);
  const entryPoints = [fixture('bundled.js')];
  await build({ entryPoints, outfile, format, bundle: true, sourcemap: true, platform: 'node', logLevel: 'error' });
  await withProgram(outfile, { register: false, keepAlive: true }, async (program) => {
    await program.finding();
    const [{ finding }] = await program.until(({ log }) => log.length > 0 && findingLines(log));
    expect(finding.kind).toBe('deadlock');
    const files = finding.waiters[0].stack.map(({ file }) => file);
    expect(files).toContain(fixture('bundled.js'));
  });
});
