import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { scratchFolder } from '../support/app.js';
import { COMMAND, runCommand, withProgram } from '../support/program.js';

const folder = scratchFolder('pending');
let scripts = 0;

function script(...lines) {
  const file = join(folder, `${++scripts}.cjs`);
  writeFileSync(file, lines.join('\n'));
  return file;
}

const told = (log) => log.filter(({ event }) => event === 'pending');
const linesOf = ({ stack }) => stack.map(({ line }) => line);

describe.concurrent('futurelock run', () => {
  test('tells of an ending half-way, and leaves the exit code alone', async () => {
    const file = script(
      "const { once } = require('node:events');",
      'async function main() {',
      "  await once(process, 'never');",
      '}',
      'main();',
    );
    const { code, log, report } = await runCommand(['run', file]);
    expect(code).toBe(0);
    expect(told(log)).toMatchObject([{ advice: expect.stringContaining('make this an error') }]);
    expect(told(log)[0].pending.map(linesOf)).toEqual([[3]]);
    expect(report.pending).toEqual(told(log)[0].pending);
  });

  test('speaks once, and again only when the program waits elsewhere', async () => {
    const file = script(
      "const { once } = require('node:events');",
      '(async () => {',
      "  await once(process.stdin, 'data');",
      '  await new Promise((resolve) => setTimeout(resolve, 500));',
      "  await once(process.stdin, 'data');",
      '  process.stdin.destroy();',
      '})();',
    );
    await withProgram(COMMAND, { register: false, args: ['run', file] }, async (program) => {
      const lines = () => told(program.log).map(({ pending }) => linesOf(pending[0])[0]);
      for (const line of [3, 5]) {
        await program.until(() => lines().includes(line));
        program.child.stdin.write('\n');
      }
      expect(await program.exit()).toBe(0);
      expect(lines().filter((line) => line !== 4)).toEqual([3, 5]);
    });
  });

  test.for([
    ['awaited', '(async () => await fs.promises.open(pipe))();', "Node's fs/promises.open"],
    ['with a callback', 'fs.open(pipe, () => {});', 'a file operation'],
    [
      'promisified',
      "require('node:util').promisify(fs.open)(pipe).then(() => {});",
      'the callback of a promisified function',
    ],
  ])('names a file operation that never returns, %s', async ([name, source, label]) => {
    const pipe = join(folder, name);
    execFileSync('mkfifo', [pipe]);
    const file = script(`const fs = require('node:fs'), pipe = ${JSON.stringify(pipe)};`, source);
    await withProgram(COMMAND, { register: false, args: ['run', file] }, async (program) => {
      const { pending } = await program.until(({ log }) => told(log)[0]);
      expect([pending[0].label, linesOf(pending[0])]).toEqual([label, [2]]);
    });
  });

  test('names the process.exit() that cuts a function short', async () => {
    const file = script(
      '(async () => {',
      '  await new Promise(() => setTimeout(() => {',
      '    process.exit(0);',
      '  }));',
      '})();',
    );
    const { log } = await runCommand(['run', file]);
    expect(told(log).at(-1).msg).toMatch(/process\.exit\(\) at .*:3:\d+, with 1 call still waiting/);
  });

  test('says nothing of a function that ends the process itself', async () => {
    const file = script('async function quit() { await null; process.exit(0); }', '(async () => { await quit(); })();');
    expect(told((await runCommand(['run', file])).log)).toEqual([]);
  });

  test.for([
    ['callbacks', ['function retry() {', '  setTimeout(() => process.nextTick(retry), 20);', '}', 'retry();'], 2],
    ['immediates', ['function spin() {', '  setImmediate(spin);', '}', 'spin();'], 2],
    [
      'recursion',
      [
        'async function poll() {',
        '  await new Promise((r) => setTimeout(r));',
        '  return poll();',
        '}',
        '(async () => await poll())();',
      ],
      5,
    ],
  ])('tells of a loop of %s, though each round is young', async ([, source, line]) => {
    await withProgram(COMMAND, { register: false, args: ['run', script(...source)] }, async (program) => {
      const { pending } = await program.until(({ log }) => told(log)[0]);
      expect(linesOf(pending[0])).toContain(line);
    });
  });
});
