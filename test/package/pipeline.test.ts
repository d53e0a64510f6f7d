/** The one line for a pipeline, from an installed package. The tools that it wraps are the checkout's. */
import { execFile } from 'node:child_process';
import { cpSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { promisify } from 'node:util';
import { beforeAll, describe, expect, inject, test } from 'vitest';
import { birthOf } from '../../dist/cli/processes.js';
import { scratchFolder } from '../support/app.js';
import { lineOf, withProgram } from '../support/program.js';

// NODE_OPTIONS must carry a path with a space in it.
const app = join(scratchFolder('pipeline'), 'my app');
const PATH = [join(import.meta.dirname, '../../node_modules/.bin'), process.env.PATH].join(delimiter);
const stuckIn = (file) => `${file}:${lineOf(join(app, file), '// stuck')}:`;

beforeAll(async () => {
  cpSync(join(import.meta.dirname, 'fixtures/pipeline'), app, { recursive: true });
  const args = ['install', '--no-audit', '--no-fund', '--prefer-offline', inject('tarball')];
  await promisify(execFile)('npm', args, { cwd: app });
});

function wrapping(args, use) {
  const env = { PATH, FUTURELOCK_THRESHOLD: '1s', GITHUB_ACTIONS: undefined };
  const options = { register: false, cwd: app, env, args: ['run', ...args] };
  return withProgram(join(app, 'node_modules/.bin/futurelock'), options, use);
}

describe.concurrent('a hang is explained when the job is cancelled', () => {
  test.each([
    ['tsx', 'migrate.ts', /npm waits for .*tsx, which waits for migrate\.ts \(pid \d+\)/],
    ['vitest', 'vitest/set-up.js', /npm waits for .*vitest \(pid \d+\)/],
    ['jest', 'jest/hangs.spec.cjs', /npm waits for .*jest, which waits for jest-worker \(pid \d+\)/],
    ['vite', 'vite/vite.config.js', /npm waits for .*vite \(pid \d+\)/],
  ])('under %s', async (tool, file, chain) => {
    await wrapping(['npm', 'run', tool], async (program) => {
      // Rather than a time-out, which a slow machine could reach before the hang.
      await program.until(({ stderr }) => stderr.includes(stuckIn(file)), 90_000);
      process.kill(-program.pid, 'SIGTERM');
      await program.exit();
      const [, summary, lead, , entry, line] = program.stderr
        .slice(program.stderr.indexOf('\nfuturelock: '))
        .split('\n');
      expect([summary, lead, entry, line]).toEqual([
        expect.stringContaining('SIGTERM came'),
        expect.stringMatching(chain),
        expect.stringContaining('Awaiting'),
        expect.stringContaining(stuckIn(file)),
      ]);
    });
  });
});

describe.concurrent('a hang is explained at the time-out', () => {
  const timedOut = (...args) =>
    wrapping(['--timeout', '6s', ...args], async (program) => {
      expect(await program.exit()).toBe(124);
      expect(program.report.processes.filter(({ pid }) => birthOf(pid))).toEqual([]);
      return program.stderr;
    });

  test('in a shell pipeline', async () => {
    const stderr = await timedOut('sh', '-c', 'yes | node unread.js | cat');
    expect(stderr).toMatch(/sh waits for unread\.js \(pid \d+\)/);
    expect(stderr).toContain(stuckIn('unread.js'));
    expect(stderr).toContain('yes (blocked writing to a full pipe)');
    expect(stderr).toContain('cat (asleep, reading its input)');
  });

  test('of a program that ignores SIGTERM', async () => {
    expect(await timedOut('node', 'deaf.js')).toContain(stuckIn('deaf.js'));
  });

  test('on a child that is not Node', async () => {
    const stderr = await timedOut('node', 'sorts.js');
    expect(stderr).toMatch(/sorts\.js waits for sort \(pid \d+\), which is asleep, reading its input/);
    expect(stderr).toContain(stuckIn('sorts.js'));
  });
});
