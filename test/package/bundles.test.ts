/** Bundles are written outside the checkout, where there is no node_modules to fall back on. */
import { mkdtempSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import * as plugins from '../../dist/bundler/index.js';
import { scratchFolder } from '../support/app.js';
import { lineOf, runProgram, withProgram } from '../support/program.js';
import { warnings } from '../watchdog/support.js';
import { BUNDLERS } from './bundlers.js';

const scratch = scratchFolder('bundles');
const fixture = (name) => join(import.meta.dirname, 'fixtures/bundles', name);

function bundle(bundler, entry, { plugin = true, ...options } = {}) {
  const folder = mkdtempSync(join(scratch, `${bundler}-`));
  return BUNDLERS[bundler](fixture(entry), folder, plugin ? [plugins[bundler]()] : [], options);
}

async function expectDeadlock(script, options, source, [holder, waiter] = []) {
  const file = fixture(source);
  const at = (marker, name) => ({ file, line: lineOf(file, marker), ...(name && { function: name }) });
  return withProgram(script, { keepAlive: true, ...options }, async (program) => {
    const { kind, holders, waiters } = await program.finding();
    expect(kind).toBe('deadlock');
    expect(holders[0].stack[0]).toMatchObject(at('// holder', holder));
    expect(waiters[0].stack[0]).toMatchObject(at('// waiter', waiter));
    return program.report;
  });
}

describe.each(Object.keys(BUNDLERS))('a minified bundle by %s', (bundler) => {
  test("has its deadlock found by the preload, with the source's lines and names", async () => {
    const report = await expectDeadlock(await bundle(bundler, 'deadlock.mjs'), {}, 'deadlock.mjs', [
      'uploadFile',
      'uploadPart',
    ]);
    expect(report.uncovered ?? []).toEqual([]);
  });

  test('has every library watched, and behaves as without the plugin when nothing watches', async () => {
    const script = await bundle(bundler, 'every-library.mjs');
    const outputs = [];
    for (const each of [script, await bundle(bundler, 'every-library.mjs', { plugin: false })]) {
      const { code, stdout, stderr } = await runProgram(each, { register: false, args: ['exit'] });
      outputs.push({ code, stdout, stderr });
    }
    expect(outputs[0]).toEqual(outputs[1]);
    const libraries = outputs[0].stdout
      .trim()
      .split('\n')
      .map((line) => line.split(' ')[0]);
    expect(libraries).toHaveLength(8);

    await withProgram(script, { keepAlive: true }, async (program) => {
      await program.until(({ findings }) => findings.length >= libraries.length);
      expect(program.findings.map(({ resource }) => resource.library).sort()).toEqual(libraries.sort());
      expect(warnings(program.log)).toEqual([]);
    });
  });

  // One way in for each, since minifying our own code is slow.
  const entry = ['esbuild', 'rollup'].includes(bundler) ? 'self-watching.mjs' : 'starts-late.mjs';
  test(`watches itself, with futurelock inside: ${entry}`, async () => {
    const source = entry === 'starts-late.mjs' ? entry : 'deadlock.mjs';
    await expectDeadlock(await bundle(bundler, entry), { register: false }, source);
  });
});

test.for([
  ['its source map', 'esbuild', { sourcemap: true }],
  ['an inline source map', 'esbuild', { sourcemap: 'inline' }],
  ["esbuild's comments", 'esbuild', { minify: false }],
  ["webpack's source map", 'webpack', { devtool: 'hidden-source-map' }],
  ["webpack's comments", 'webpack', { mode: 'development' }],
])('a bundle that was built without the plugin gets one warning, going by %s', async ([, bundler, options]) => {
  const { log } = await runProgram(await bundle(bundler, 'deadlock.mjs', { plugin: false, ...options }));
  expect(warnings(log)).toEqual([expect.stringMatching(/^p-limit is not watched: .*futurelock\/bundler/)]);
});

test('a service loads nothing of the bundler plugin', async () => {
  const { metafile } = await import('esbuild').then(({ build }) =>
    build({
      entryPoints: [fixture('self-watching.mjs'), fixture('starts-late.mjs')],
      ...{ bundle: true, platform: 'node', format: 'esm', outdir: scratch, write: false, metafile: true },
    }),
  );
  expect(Object.keys(metafile.inputs).filter((file) => /unplugin|dist\/bundler/.test(file))).toEqual([]);
});
