/** Compares the globals and Node's modules before and after, and holds what changed against docs/limits.md. */
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { appFolder } from '../support/app.js';
import { runProgram } from '../support/program.js';

const TRACES = ['light', 'resources', 'all'];
const fixture = (name) => join(import.meta.dirname, 'fixtures', name);
const cwd = appFolder('patches');

/** The rows of the manual's table. Each names the first trace that makes its patches, and the later ones do too. */
const ROWS = readFileSync(join(import.meta.dirname, '../../docs/limits.md'), 'utf8')
  .split('\n## What we patch\n')[1]
  .split('\n## ')[0]
  .split('\n')
  .filter((line) => line.startsWith('| `'))
  .map((line) => {
    const [, names, from] = line.split('|').map((cell) => [...cell.matchAll(/`(.+?)`/g)].map(([, code]) => code));
    return { names: names.flatMap(expand), from: TRACES.indexOf(from[0]) };
  });

/** `a.{b, c}` is `a.b` and `a.c`. */
function expand(name) {
  const [, head, choices, tail] = /^(.*?)\{(.*?)\}(.*)$/.exec(name) ?? [];
  return choices ? choices.split(', ').flatMap((choice) => expand(head + choice + tail)) : [name];
}

async function changes(preload, env?) {
  const nodeArgs = ['--no-warnings', '--require', fixture('survey.cjs'), ...preload];
  const { code, stdout, stderr } = await runProgram(fixture('uses-everything.mjs'), {
    register: false,
    cwd,
    nodeArgs,
    env,
  });
  expect(code, stderr).toBe(0);
  return JSON.parse(stdout);
}

let unwatched;
beforeAll(async () => {
  unwatched = await changes([]);
});

/** Without what Node and the libraries change by themselves. */
async function patches(env) {
  const watched = await changes(['--import', 'futurelock/register'], env);
  return Object.entries(watched).filter(([name, change]) => unwatched[name] !== change);
}

describe.each(TRACES)('trace: %s', (trace) => {
  let made;
  beforeAll(async () => {
    made = await patches({ FUTURELOCK_TRACE: trace });
  });

  test('every patch is listed in docs/limits.md', () => {
    const listed = ROWS.filter(({ from }) => from >= 0 && from <= TRACES.indexOf(trace)).flatMap(({ names }) => names);
    const names = made.map(([name]) => name);
    expect(names).toContain('module.prototype._compile');
    expect(names.filter((name) => !listed.includes(name))).toEqual([]);
  });

  test('no descriptor changes its kind', () => {
    expect(made.filter(([, change]) => change !== 'replaced' && change !== 'added')).toEqual([]);
  });
});

test('when disabled, only what lets a worker thread find the preload is patched', async () => {
  const made = await patches({ FUTURELOCK_DISABLED: '1' });
  expect(made.map(([name]) => name).sort()).toEqual([
    'globalThis[futurelock.runtime]',
    'process.execArgv',
    'worker_threads.Worker',
    'worker_threads.Worker.prototype.constructor',
  ]);
});
