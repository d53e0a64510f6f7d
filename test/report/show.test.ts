import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { COMMAND, withProgram } from '../support/program.js';
import { at, logLine, report, SAVED_REPORT } from './samples.js';

function show(args, input = '', options = {}) {
  return withProgram(COMMAND, { register: false, args: ['show', ...args], ...options }, async (program) => {
    program.child.stdin.end(input);
    return { code: await program.exit(), stdout: program.stdout, stderr: program.stderr };
  });
}

describe.concurrent('futurelock show', () => {
  test('reads UTF-16 on standard input, and gives the same report back as JSON', async () => {
    const saved = report({ name: '設定' });
    const input = Buffer.from(`\ufeff${JSON.stringify(saved, null, 2).replaceAll('\n', '\r\n')}`, 'utf16le');
    expect(JSON.parse((await show(['-', '--format', 'json'], input)).stdout)).toEqual(saved);
  });

  test('opens a saved file, and gives all of it back as JSON', async () => {
    const { stdout } = await show([SAVED_REPORT, '--format=json']);
    expect(JSON.parse(stdout)).toEqual(JSON.parse(readFileSync(SAVED_REPORT, 'utf8')));
  });

  test('renders a piped log line as text with no colour', async () => {
    const { code, stdout, stderr } = await show([], logLine());
    expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
    expect(stdout).toContain('futurelock (confirmed): Mutex "settings"');
    expect(stdout).not.toContain('\x1b');
  });

  test.each([
    [['missing.json'], 1, '"missing.json" cannot be read: no such file or directory'],
    [['.'], 1, '"." cannot be read: it is a folder'],
    [['package.json'], 1, '"package.json" is not a futurelock report'],
    [['--format', 'svg'], 2, '--format must be one of text, json, dot, mermaid, html, but is "svg"'],
    [['--colour'], 2, "Unknown option '--colour'"],
    [['a.json', 'b.json'], 2, 'show takes one report, but was given 2'],
  ])('refuses %j without a stack trace', async (args, expected, cause) => {
    const { code, stdout, stderr } = await show(args);
    expect({ code, stdout }).toEqual({ code: expected, stdout: '' });
    expect(stderr).toContain(`futurelock: ${cause}`);
    expect(stderr).not.toMatch(/^\s+at /m);
  });

  test('ends quietly when its reader leaves early', async () => {
    const large = report({ crowd: 2000, vary: (n) => ({ stack: [at(n)] }) });
    await withProgram(COMMAND, { register: false, args: ['show', '--format', 'json'] }, async (program) => {
      program.child.stdout.destroy();
      program.child.stdin.end(JSON.stringify(large));
      expect([await program.exit(), program.stderr]).toEqual([0, '']);
    });
  });

  test('loads the layout library only for HTML', async () => {
    const loadsDagre = async (format) => {
      const { stderr } = await show(['--format', format], logLine(), { env: { NODE_DEBUG: 'esm' } });
      return stderr.includes('@dagrejs');
    };
    expect([await loadsDagre('dot'), await loadsDagre('html')]).toEqual([false, true]);
  });
});
