import { expect, test } from 'vitest';
import { optionsWithAbsolutePreload, withAbsolutePreload } from '../../dist/watchdog/descendants.js';
import { appFolder, scratchFolder } from '../support/app.js';
import { COMMAND, REGISTER, runProgram, SLOW_START } from '../support/program.js';
import { fixture } from './support.js';

const cwd = appFolder('descendants');
const elsewhere = scratchFolder('elsewhere');
const ALL = ['fork', 'spawn', 'cluster', 'thread', 'nested', 'own env', 'shared env', 'options cleared'];

async function descendants(kinds, options, script = fixture('moves.cjs'), args = []) {
  const result = await runProgram(script, { register: false, cwd, args: [...args, elsewhere, ...kinds], ...options });
  expect(result.code, result.stderr).toBe(0);
  const lines = result.stdout.trim().split('\n');
  expect(lines, result.stderr).toHaveLength(kinds.length);
  return lines.map((line) => JSON.parse(line));
}

test.concurrent.for([
  ['--import', { nodeArgs: ['--import', 'futurelock/register'] }],
  ['--require', { nodeArgs: ['-r', 'futurelock/register'] }],
  ['a relative path', { nodeArgs: ['--import=./node_modules/futurelock/dist/register.js'] }],
  ['NODE_OPTIONS', { env: { NODE_OPTIONS: '--import futurelock/register' } }],
  ['NODE_OPTIONS, required', { env: { NODE_OPTIONS: '--require="futurelock/register"' } }],
])('descendants in another folder start and are watched, with %s', async ([, options]) => {
  for (const { kind, watched } of await descendants(ALL, options)) expect(watched, kind).toBe(true);
});

test.concurrent('so are those of `futurelock run`', async () => {
  const started = await descendants(ALL, {}, COMMAND, ['run', fixture('moves.cjs')]);
  for (const { kind, watched } of started) expect(watched, kind).toBe(true);
});

test.concurrent('they start when we are disabled', async () => {
  const options = { nodeArgs: ['--import', 'futurelock/register'], env: { FUTURELOCK_DISABLED: '1' } };
  for (const { kind, watched } of await descendants(ALL, options)) expect(watched, kind).toBe(false);
});

test.concurrent('a thread starts beside flags that only a process may have, and sees what its parent has', async () => {
  const env = { NODE_OPTIONS: '--no-warnings', FUTURELOCK_REPORT: 'report.json' };
  const flags = ['--expose-gc', '--title', 'a title', '--max-old-space-size=500', '--no-deprecation', '--import'];
  const options = { nodeArgs: [...flags, 'futurelock/register'], env };
  const inherited = { watched: true, execArgv: [...flags, REGISTER], report: `${cwd}/report.json`, quiet: true };
  expect(await descendants(['own env', 'options cleared'], options)).toEqual([
    { kind: 'own env', ...inherited, options: '--no-warnings' },
    { kind: 'options cleared', ...inherited },
  ]);
});

test('only our own flag is rewritten', () => {
  const register = 'file:///an%20app/dist/register.js';
  const others = ['--title', 'futurelock/register', '--import=tsx', 'futurelock/register', '-r', 'ts-node/register'];
  expect(withAbsolutePreload(others, register)).toEqual(others);
  expect(optionsWithAbsolutePreload('--title="a \\" b"  -r futurelock/register --no-warnings', register)).toBe(
    '--title="a \\" b"  -r "/an app/dist/register.cjs" --no-warnings',
  );
});

test.concurrent.for([
  ['a flag', { nodeArgs: ['-r', 'futurelock/register'] }],
  ['NODE_OPTIONS', { env: { NODE_OPTIONS: '--require futurelock/register' } }],
])("Node's loader thread starts after chdir, with the preload required by %s", async ([, options]) => {
  const script = fixture('moves-and-registers.cjs');
  const env = { ...SLOW_START, ...options.env };
  const { code, stdout, stderr } = await runProgram(script, {
    register: false,
    cwd,
    args: [elsewhere],
    ...options,
    env,
  });
  expect({ code, stdout, stderr }).toEqual({ code: 0, stdout: `${process.env.NODE_PATH}\n`, stderr: '' });
});
