import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { COMMAND, runCommand, runProgram, withProgram } from '../support/program.js';
import { fixture, gist, WEDGE } from './support.js';

test('run gives the program its arguments, stdio, signals and exit code', async () => {
  const args = ['run', '--threshold', '5s', fixture('echo.cjs'), '--help', 'two words'];
  await withProgram(COMMAND, { register: false, args }, async (program) => {
    program.child.stdin.write('hello');
    await program.until(({ stdout }) => stdout.endsWith('\n'));
    expect(JSON.parse(program.stdout)).toEqual({
      pid: program.pid,
      args: ['--help', 'two words'],
      isMain: true,
      order: ['tick', 'promise'],
      input: 'hello',
    });
    program.child.kill('SIGTERM');
    expect([await program.exit(), program.stderr, program.report.findings]).toEqual([7, '', []]);
  });
});

test('a flag overrides a variable, and reaches forks and worker threads', async () => {
  const args = ['run', '--exit=drained', fixture('family.js'), 'fork'];
  const { stdout } = await runCommand(args, { env: { FUTURELOCK_EXIT: 'never' } });
  expect(stdout.trim().split('\n').sort()).toEqual(['process 70', 'thread 70']);
});

test('a fingerprint holds across processes, and --ignore silences it', async () => {
  const { code, findings } = await runCommand(['run', fixture('deadlock.js')]);
  expect([code, findings.map(gist)]).toEqual([70, [WEDGE]]);
  const flags = ['--ignore', findings[0].fingerprint, '--ignore', 'other'];
  expect(await runCommand(['run', ...flags, fixture('deadlock.js')])).toMatchObject({ code: 0, findings: [] });
});

async function screenOf(script) {
  const line = [process.execPath, COMMAND, 'run', script].map((word) => `'${word}'`).join(' ');
  return (await runProgram('/dev/null', { node: 'script', nodeArgs: ['-qc', line], register: false })).stdout;
}

test('on a terminal, the log is text', async () => {
  const screen = await screenOf(fixture('deadlock.js'));
  expect(screen).toContain('deadlock (confirmed)');
  expect(screen).not.toContain('"level"');
});

test('on a terminal, an uncaught HangError does not repeat the diagnosis', async () => {
  const screen = await screenOf(join(import.meta.dirname, '../../examples/futurelocked.js'));
  expect(screen.match(/futurelock \(confirmed\)|HangError: /g)).toEqual(['futurelock (confirmed)', 'HangError: ']);
});

test.concurrent.each([
  [[], 2, /Name a command/],
  [['app.js'], 2, /put `run` in front/],
  [['run'], 2, /needs a script/],
  [['run', 'missing.js'], 1, /no script "missing.js"/],
  [['run', '--treshold', '1s', 'app.js'], 2, /Unknown flag --treshold.*--threshold/],
  [['run', '--threshold', 'app.js'], 2, /--threshold must be a duration/],
  [['run', '--report'], 2, /--report needs a value/],
  [['dump', 'report.json'], 2, /not a PID/],
])('refuses %j', async (args, code, message) => {
  const result = await runCommand(args);
  expect(result).toMatchObject({ code, stdout: '', stderr: expect.stringMatching(message) });
  expect(result.stderr).not.toContain('    at ');
});

test('prints its help and its version', async () => {
  const { version } = JSON.parse(readFileSync(new URL('../../package.json', import.meta.url), 'utf8'));
  expect((await runCommand(['--version'])).stdout).toBe(`${version}\n`);
  expect((await runCommand(['--help'])).stdout).toMatch(/futurelock run.*futurelock dump.*futurelock show/s);
});
