/** `futurelock run COMMAND`, and `--timeout`. Real tools are wrapped in test/package/pipeline.test.ts. */
import { chmodSync, existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { birthOf } from '../../dist/cli/processes.js';
import { scratchFolder } from '../support/app.js';
import { COMMAND, lineOf, REGISTER, runCommand, withProgram } from '../support/program.js';
import { isLinux } from './support.js';

const cwd = join(import.meta.dirname, 'fixtures/command');
const folder = scratchFolder('command');
const NODE = process.execPath;
const ECHO = join(import.meta.dirname, '../watchdog/fixtures/echo.cjs');
const at = (marker) => `waits.js:${lineOf(join(cwd, 'waits.js'), `// ${marker}`)}:`;

function optionsWith({ env, ...rest } = {}) {
  return { cwd, register: false, env: { FUTURELOCK_THRESHOLD: '300ms', GITHUB_ACTIONS: undefined, ...env }, ...rest };
}
const run = (args, options) => runCommand(['run', ...args], optionsWith(options));
const running = (args, use, options) => withProgram(COMMAND, { ...optionsWith(options), args: ['run', ...args] }, use);
const tellings = ({ log }) => log.filter(({ event }) => event === 'pending');
const toldOf = (program, text) => program.until(() => tellings(program).find(({ msg }) => msg.includes(text)));

function onTerminal(args, use) {
  const line = ['exec', ...[NODE, COMMAND, 'run', ...args].map((word) => `'${word}'`)].join(' ');
  return withProgram('/dev/null', { ...optionsWith(), node: 'script', nodeArgs: ['-qec', line] }, use);
}

describe.runIf(isLinux).concurrent('a healthy command', () => {
  test('keeps its arguments, stdio, signals and exit code', async () => {
    const args = ['--threshold', '1m', NODE, ECHO, '--timeout', '$HOME *'];
    await running(args, async (program) => {
      program.child.stdin.write('hello');
      await program.until(({ stdout }) => stdout.endsWith('\n'));
      expect(JSON.parse(program.stdout)).toMatchObject({
        args: ['--timeout', '$HOME *'],
        isMain: true,
        order: ['tick', 'promise'],
        input: 'hello',
      });
      program.child.kill('SIGTERM');
      expect([await program.exit(), program.stderr, program.report.findings]).toEqual([7, '', []]);
    });
  });

  test('keeps its terminal, and gets Ctrl-C once', async () => {
    await onTerminal(
      ['--threshold', '1m', 'sh', '-c', `: </dev/tty && exec "${NODE}" counts-signals.js`],
      async (program) => {
        await program.until(({ stdout }) => stdout.includes('ready'));
        program.child.stdin.write('\x03');
        expect([await program.exit(), program.stdout]).toEqual([0, expect.stringContaining('1 SIGINT')]);
      },
    );
  });

  test.each([
    ['its group', -1],
    ['the wrapper alone', 1],
  ])('gets a signal for %s once', async (_, sign) => {
    await running(['--threshold', '1m', NODE, 'counts-signals.js'], async (program) => {
      await program.until(({ stdout }) => stdout);
      process.kill(sign * program.pid, 'SIGINT');
      expect([await program.exit(), program.stdout, program.stderr]).toEqual([0, 'ready\n1 SIGINT\n', '']);
    });
  });

  test('that dies of a signal ends the wrapper by the same', async () => {
    expect(await run(['sh', '-c', 'kill -HUP $$'])).toMatchObject({ code: 'SIGHUP', stderr: '' });
  });

  test.each(['computes', 'awaits', 'blocks', 'prints'])(
    'that %s for many thresholds prints nothing more',
    async (way) => {
      expect(await run([NODE, 'healthy.js', way, '2500'])).toMatchObject({ code: 3, stderr: '' });
    },
  );

  test('does not wait for its time-out, keeps NODE_OPTIONS, and leaves no file', async () => {
    const TMPDIR = join(folder, 'tmp');
    const env = { NODE_OPTIONS: '--title=kept', TMPDIR };
    mkdirSync(TMPDIR);
    const result = await run(['--timeout', '1h', '--threshold', '1m', NODE, '-p', 'process.title'], { env });
    expect([result.code, result.stdout, result.stderr, readdirSync(TMPDIR)]).toEqual([0, 'kept\n', '', []]);
  });
});

describe.runIf(isLinux).concurrent('the first word', () => {
  const write = (name, text, mode = 0o644) => {
    writeFileSync(join(folder, name), text);
    chmodSync(join(folder, name), mode);
  };
  const SAYS_TRACE = '#!/usr/bin/env node\nconsole.log(process.env.FUTURELOCK_TRACE ?? "a command")';
  write('executable.cjs', SAYS_TRACE, 0o755);
  write('executable', SAYS_TRACE, 0o755);
  write('plain.js', SAYS_TRACE);
  write('echo.json', '{}');
  write('notes.json', '{}');

  test.each([
    [['executable.cjs'], 'all'],
    [['plain'], 'all'],
    [['./executable'], 'a command'],
    [['echo', 'a command'], 'a command'],
    [['--timeout', '1m', 'plain.js'], 'all'],
  ])('%j runs as it should', async (args, printed) => {
    expect(await run(['--threshold', '1m', ...args], { cwd: folder })).toMatchObject({
      code: 0,
      stdout: `${printed}\n`,
    });
  });

  test.each([
    [['no-such-program'], 127, /no command or script "no-such-program"/],
    [['executable'], 127, /put \.\/ in front/],
    [['./notes.json'], 126, /cannot be run \(EACCES\)/],
    [['--timeout', 'soon', 'true'], 2, /--timeout must be a duration/],
    [['--timeout'], 2, /--timeout needs a value/],
  ])('%j is refused', async (args, code, message) => {
    expect(await run(args, { cwd: folder })).toMatchObject({ code, stderr: expect.stringMatching(message) });
  });
});

describe.runIf(isLinux).concurrent('a command that stands still', () => {
  test.each([
    ['parent', /waits\.js waits for waits\.js \(pid \d+\)/],
    ['sync', /waits\.js waits for waits\.js \(pid \d+\)/],
    ['helper', /The process waits\.js \(pid \d+\) is waiting/],
  ])('is told of once, leading with the right process (%s)', async (twist, chain) => {
    await running([NODE, 'waits.js', twist], async (program) => {
      expect((await toldOf(program, at('stuck'))).msg).toMatch(chain);
      process.kill(-program.pid, 'SIGHUP');
      expect([await program.exit(), tellings(program).length]).toEqual(['SIGHUP', 1]);
    });
  });

  test.each([
    ['SIGTERM', 1],
    ['SIGINT', -1],
  ])('is explained as text at %s, which then ends it', async (signal, sign) => {
    // The shell passes no signal on, and `exit` waits until nothing holds the output open.
    await running(['sh', '-c', `"${NODE}" waits.js; true`], async (program) => {
      await toldOf(program, at('stuck'));
      process.kill(sign * program.pid, signal);
      expect(await program.exit()).toBe(signal);
      expect(program.stderr).toContain(`\nfuturelock: ${signal} came while the command was standing still.`);
      expect(program.stderr).toMatch(/Awaiting +an event, "letter"/);
    });
  });

  test('is told of as text on a terminal, with its source', async () => {
    await onTerminal([NODE, 'waits.js'], async (program) => {
      await program.until(({ stdout }) => stdout.includes("await once(mailbox, 'letter')"));
      expect(program.stdout).not.toContain('"level"');
    });
  });

  test('is read from outside if its environment was cleaned', async () => {
    const told = await running(['env', '-i', NODE, 'waits.js'], (program) => toldOf(program, 'waits.js'));
    expect(told.msg).toContain(at('stuck'));
  });

  test('keeps a wait whose resolver was dropped under --trace all', async () => {
    const told = await running(['--trace', 'all', NODE, 'waits.js', 'dropped'], (program) =>
      toldOf(program, 'waits.js'),
    );
    expect(told.msg).toContain(at('dropped'));
  });
});

describe.runIf(isLinux).concurrent('a time-out', () => {
  test('gives one report, an annotation and a file that `show` opens, and ends an orphan too', async () => {
    const file = join(folder, 'tree.json');
    const env = { GITHUB_ACTIONS: 'true', GITHUB_WORKSPACE: import.meta.dirname, FUTURELOCK_REPORT: file };
    const args = ['--timeout', '6s', NODE, 'waits.js', 'daemon', '--password=hunter2'];
    const { code, stdout, stderr } = await run(args, { env });
    expect([code, stdout, stderr.match(/^futurelock:|"level"|hunter2/gm)]).toEqual([124, '', ['futurelock:']]);
    const line = lineOf(join(cwd, 'waits.js'), '// stuck');
    expect(stderr).toMatch(new RegExp(`^::error file=fixtures/command/waits.js,line=${line},col=1,.*letter.*$`, 'm'));

    const shown = await runCommand(['show', file], { cwd });
    expect(stderr).toContain(shown.stdout);
    const { processes } = JSON.parse((await runCommand(['show', file, '--format', 'json'])).stdout);
    expect(processes.map(({ script, pid }) => [script, birthOf(pid)])).toEqual([
      ['waits.js', undefined],
      ['sleep', undefined],
    ]);
  });

  test('explains a script, and its report outlasts what the script writes as it ends', async () => {
    const { code, stderr, report } = await run(['--timeout', '6s', '--threshold', '1m', 'waits.js', 'dropped']);
    expect([code, report.processes[0].script]).toEqual([124, 'waits.js']);
    expect(stderr).toContain(`is waiting at ${at('dropped')}`);
  });

  test('names the line of a busy loop', async () => {
    const { code, stderr } = await run(['--timeout', '6s', NODE, 'waits.js', 'spin']);
    expect([code, stderr]).toEqual([124, expect.stringMatching(/\(pid \d+\) is busy at waits\.js:/)]);
  });

  test('gives no line for a busy process that it could only read from outside', async () => {
    const { stderr } = await run(['--timeout', '4s', 'env', '-i', NODE, 'waits.js', 'spin']);
    expect(stderr).toMatch(/\(pid \d+\) is busy\.$.*`--trace all` would show it, if NODE_OPTIONS/ms);
    expect(stderr).not.toContain('--attach');
  });

  test('ends a stopped process, and is not held up by a stderr that nobody reads', async () => {
    const done = join(folder, 'done');
    const inner = `"${NODE}" "${COMMAND}" run --timeout 1s sh -c 'yes >&2 & kill -STOP $$'`;
    const options = { ...optionsWith(), node: 'sh', nodeArgs: ['-c', `(${inner}; echo $? >${done}) 2>&1 | sleep 60`] };
    await withProgram('sh', options, (program) => program.until(() => existsSync(done) && readFileSync(done).length));
    expect(readFileSync(done, 'utf8')).toBe('124\n');
  });
});

describe.runIf(isLinux).concurrent('a confirmed finding below', () => {
  const kinds = ({ log }) => log.map(({ finding }) => `${finding.kind} ${finding.confidence}`);

  test.each([
    ['deadlocks.js awaited', 70],
    ['abandons.js', 0],
    ['deadlocks.js awaited >/dev/null 2>&1; true', 0],
  ])('is logged once, and `%s` exits with %i', async (rest, code) => {
    const result = await run(['--threshold', '1m', 'sh', '-c', `"${NODE}" ${rest}`]);
    expect([result.code, kinds(result), result.findings.length]).toEqual([code, ['deadlock confirmed'], 1]);
  });

  test('follows the settings', async () => {
    const args = ['--threshold', '1m', NODE, 'deadlocks.js', 'awaited'];
    expect(await run(['--exit', 'never', ...args])).toMatchObject({ code: 13, findings: [{ kind: 'deadlock' }] });
    expect(await run(['--disabled', ...args])).toMatchObject({ code: 13, findings: [] });
  });

  test('is logged by a process that asked for a watchdog itself', async () => {
    const result = await run(['--threshold', '1m', NODE, '--import', REGISTER, 'deadlocks.js', 'awaited']);
    expect([result.code, kinds(result), result.log[0].finding.pid]).toEqual([70, ['deadlock confirmed'], undefined]);
  });
});
