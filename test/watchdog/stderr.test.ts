import { execFileSync } from 'node:child_process';
import { closeSync, constants, openSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { scratchFolder } from '../support/app.js';
import { runProgram, withProgram } from '../support/program.js';
import { fixture } from './support.js';

const folder = scratchFolder('stderr');
const messages = (log) => log.map(({ msg }) => msg.trim());

function expectSameFlags(stdout) {
  const { before, after } = JSON.parse(stdout);
  expect(after).toEqual(before);
  expect(Number.parseInt(after[2], 8) & constants.O_NONBLOCK).toBe(0);
}

// Node gives a child a socket for each of its 'pipe's.
describe.runIf(process.platform === 'linux')('the flags of inherited descriptors are left alone', () => {
  test('a full pipe blocks neither the program nor its exit', async () => {
    const path = join(folder, 'fifo');
    execFileSync('mkfifo', [path]);
    const pipe = openSync(path, 'r+');
    onTestFinished(() => closeSync(pipe));
    const options = { register: false, args: ['500'], stdio: ['ignore', 'pipe', pipe] };
    const { code, stdout } = await runProgram(fixture('logs.js'), options);
    expect(code).toBe(0);
    expectSameFlags(stdout);
  });

  test('a full socket does not block the program', async () => {
    await withProgram(fixture('logs.js'), { register: false, args: ['900'], keepAlive: true }, async (program) => {
      program.child.stderr.pause();
      expectSameFlags(await program.until(({ stdout }) => stdout));
      program.child.stderr.resume();
      await program.until(({ log }) => log.length === 900);
      expect(messages(program.log)).toEqual(Array.from({ length: 900 }, (_, line) => String(line)));
    });
  });

  test.for([
    ['the main thread', ['0', '1', '2', 'last']],
    ['thread', ['0', '1', '2']],
  ])('what %s logs to a socket just before it ends arrives once, in order', async ([where, expected]) => {
    const { stdout, log } = await runProgram(fixture('logs.js'), { register: false, args: ['3', where] });
    expectSameFlags(stdout);
    expect(messages(log)).toEqual(expected);
  });
});
