/** A library that we know, and that is loaded but not watched, gets one line in the log. */
import { cpSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { libraryAdapters } from '../../dist/adapters/list.js';
import { scratchFolder } from '../support/app.js';
import { runProgram } from '../support/program.js';
import { warnings } from '../watchdog/support.js';

const ROOT = join(import.meta.dirname, '../..');
const API = new URL('../../dist/index.js', import.meta.url);
const P_LIMIT = import.meta.resolve('p-limit');
const app = scratchFolder('unwatched');

function write(files) {
  for (const [path, content] of Object.entries(files)) {
    mkdirSync(dirname(join(app, path)), { recursive: true });
    writeFileSync(join(app, path), typeof content === 'string' ? content : JSON.stringify(content));
  }
}

function install(folder, manifest, files) {
  const all = { 'package.json': manifest, ...files };
  write(Object.fromEntries(Object.entries(all).map(([path, content]) => [`node_modules/${folder}/${path}`, content])));
}

async function warningsOf(name, source, options?) {
  write({ [name]: source });
  const { code, stderr, log } = await runProgram(join(app, name), options);
  expect(code, stderr).toBe(0);
  return warnings(log).sort();
}

test.concurrent('an unknown version, an unknown layout and renamed bindings are each told once', async () => {
  const queue = { name: 'p-queue', type: 'module', exports: { import: './dist/index.js' } };
  install('p-queue-future', { ...queue, version: '99.0.0' }, { 'dist/index.js': 'export default class PQueue {}' });
  install('p-queue-renamed', { ...queue, version: '8.0.0' }, { 'dist/index.js': 'export default class Q {}' });
  install('tarn-moved', { name: 'tarn', version: '3.0.0', main: './build' }, { 'build/index.js': '' });
  const limit = { name: 'p-limit', version: '6.0.0', type: 'module', exports: './moved.js' };
  install('p-limit-moved', limit, { 'moved.js': 'export default () => {}' });
  const imports = ['p-queue-future', 'p-queue-renamed', 'tarn-moved', 'p-limit-moved'].map(
    (name) => `import '${name}';`,
  );

  expect(await warningsOf('unknown.mjs', imports.join('\n'))).toEqual([
    expect.stringMatching(/^p-limit 6.0.0 is not watched: None of the files .* track\(\)/),
    expect.stringMatching(/^p-queue 8.0.0 is not watched: None of the files .* track\(\)/),
    expect.stringMatching(/^p-queue 99.0.0 is not watched: Only versions .* Install one of those/),
    expect.stringMatching(/^tarn 3.0.0 is not watched: None of the files .* track\(\)/),
  ]);
});

test.concurrent("to borrow a library's helper is not to load it", async () => {
  install('pg-borrowed', { name: 'pg', version: '8.0.0', main: './lib' }, { 'lib/utils.js': '' });
  expect(await warningsOf('borrows.cjs', "require('pg-borrowed/lib/utils.js');")).toEqual([]);
});

test.concurrent.for([
  ['is told', 'pLimit(1)', [expect.stringMatching(/^p-limit \S+ is not watched: .* Preload futurelock\/register/)]],
  ['is not told, if it is tracked', 'track(pLimit(1))', []],
])('a factory that was loaded before watching began %s', async ([name, use, expected]) => {
  const source = `import { startWatchdog, track } from '${API}'; import pLimit from '${P_LIMIT}'; startWatchdog(); ${use};`;
  expect(await warningsOf(`${name}.mjs`, source, { register: false })).toEqual(expected);
});

test.concurrent.for([
  ['async-mutex', 'index.mjs', '_dispatchItem', 'Semaphore.prototype.acquire'],
  ['tarn', 'dist/Pool.js', 'release', 'Pool.prototype.acquire'],
])('%s with a method renamed is left as it is, with a warning', async ([library, file, method, other]) => {
  const copy = join(app, `node_modules/${library}-forked`);
  cpSync(join(ROOT, 'node_modules', library), copy, { recursive: true });
  writeFileSync(join(copy, file), readFileSync(join(copy, file), 'utf8').replaceAll(method, 'renamed'));
  const source = `import * as library from '${library}-forked'; import { readFileSync } from 'node:fs';
    if (!readFileSync('${join(copy, file)}', 'utf8').includes(library.${other})) throw new Error('It is wrapped.');`;
  expect(await warningsOf(`forked-${library}.mjs`, source)).toEqual([
    expect.stringMatching(`^${library} \\S+ is not watched: It has no method ${method},`),
  ]);
});

test.concurrent('no installed version of a library lacks a method', async () => {
  const { devDependencies } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
  const isKnown = (alias) => libraryAdapters.has(/^npm:(.+)@/.exec(devDependencies[alias])?.[1] ?? alias);
  const aliases = Object.keys(devDependencies).filter((alias) => isKnown(alias) || /^(redis|koa)/.test(alias));
  // The newest undici does not load on every Node.
  const source = aliases.map((alias) => `await import('${import.meta.resolve(alias)}').catch(() => {});`);
  expect(aliases.length).toBeGreaterThan(40);
  expect(await warningsOf('every-version.mjs', source.join('\n'), { env: { FUTURELOCK_THRESHOLD: '1m' } })).toEqual([]);
});

test('each adapter is listed under its own name', () => {
  expect([...libraryAdapters.values()].map((load) => load().name)).toEqual([...libraryAdapters.keys()]);
});
