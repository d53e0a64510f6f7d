import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { readCase, verdicts } from '../../support/cases.js';
import { lineOf, runCommand, runProgram, withProgram } from '../../support/program.js';
import { UNDICI } from './undici-versions.js';

const fixture = (name) => new URL(`fixtures/${name}`, import.meta.url);
const futurelocks = ({ findings }) => findings.filter(({ kind, resolvedAt }) => kind === 'futurelock' && !resolvedAt);
const byLine = (parties) => Object.fromEntries(parties.map(({ stack, count }) => [stack[0]?.line, count]));

describe.concurrent('HTTP clients, children and streams', () => {
  test('no output holds a path, a header, a body, a credential or an argument', async () => {
    const secret = 'hunter2secret';
    await withProgram(
      fixture('secrets.mjs'),
      { env: { PLANTED: secret, FUTURELOCK_TRACE: 'all' } },
      async (program) => {
        await program.until(() => futurelocks(program).length === 7);
        const commands = [
          ...['text', 'dot', 'mermaid', 'html'].map((format) => ['show', program.reportFile, '--format', format]),
          ['dump', String(program.pid), '--format', 'json'],
        ];
        const printed = await Promise.all(commands.map(async (args) => (await runCommand(args)).stdout));
        for (const output of [program.stderr, readFileSync(program.reportFile, 'utf8'), ...printed]) {
          expect(output).toContain('secrets.mjs');
          expect(output.toLowerCase()).not.toContain(secret);
        }
      },
    );
  });

  test('a crowd behind unread responses is one finding, counted by line, with every undici', async () => {
    const file = fixture('crowds.mjs');
    const line = (marker) => lineOf(file, marker);
    const onAgent = [{ [line("agent's holder")]: 1 }, { [line('larger crowd')]: 4000, [line('smaller crowd')]: 1000 }];
    const onPool = [{ [line("request's holder")]: 1, [line("fetch's holder")]: 1 }, { [line("pool's crowd")]: 300 }];
    await withProgram(file, {}, async (program) => {
      await program.until(() => futurelocks(program).length === 1 + UNDICI.length);
      const found = (library) =>
        futurelocks(program)
          .filter(({ resource }) => resource.library === library)
          .map(({ holders, waiters }) => [byLine(holders), byLine(waiters)]);
      expect(found('node:http')).toEqual([onAgent]);
      expect(futurelocks(program).map(({ resource }) => resource.name)).toContain('crawler');
      expect(found('undici')).toEqual(UNDICI.map(() => onPool));
    });
  });

  test('an idle keep-alive socket holds its place under maxTotalSockets, at the line that last used it', async () => {
    const file = fixture('idle-socket.mjs');
    await withProgram(file, { keepAlive: true }, async (program) => {
      const { holders, waiters, unknown } = await program.finding(
        ({ waiters }) => byLine(waiters)[lineOf(file, '// waiter')],
      );
      expect([byLine(holders), waiters.length]).toEqual([{ [lineOf(file, '// holder')]: 1 }, 1]);
      expect(unknown.join()).toContain('idle keep-alive socket');
    });
  });

  test.for([
    'child-close-callback.cjs',
    'agent-https-unread.cjs',
    'undici-client-close-with-unread-body.cjs',
    'fetch-of-undici-compressed-unread.cjs',
  ])('trace: light names both lines of %s, in a process of its own', async (name) => {
    const { file, holders, waiters } = readCase(join(import.meta.dirname, 'fixtures/programs'), name);
    await withProgram(file, { keepAlive: true, env: { FUTURELOCK_TRACE: 'light' } }, async (program) => {
      await program.until(() => futurelocks(program).length > 0);
      expect(verdicts(program, { file })).toContainEqual({
        kind: 'futurelock',
        confidence: 'suspected',
        holders,
        waiters: expect.arrayContaining(waiters),
      });
    });
  });

  test('a server, an agent without a limit, plain fetch and a child leave the promise hooks off', async () => {
    const { stdout } = await runProgram(fixture('untracked.mjs'));
    expect(JSON.parse(stdout)).toEqual({ bodies: ['small', 'small', '\n'], requests: 0, hooks: false });
  });

  test('nothing is kept alive, and a hung stream is still reported once it has been collected', async () => {
    const file = fixture('collected.mjs');
    const options = { nodeArgs: ['--expose-gc'], keepAlive: true, env: { FUTURELOCK_TRACE: 'all' } };
    await withProgram(file, options, async (program) => {
      expect(JSON.parse(await program.until(({ stdout }) => stdout))).toEqual([]);
      const { holders } = await program.finding(({ kind, resolvedAt }) => kind === 'futurelock' && !resolvedAt);
      expect(byLine(holders)).toEqual({ [lineOf(file, '// holder')]: 1 });
    });
  });

  test('a jam that cleared is forgotten, although its streams were collected before anyone looked', async () => {
    const options = { nodeArgs: ['--expose-gc'], env: { FUTURELOCK_TRACE: 'all', FUTURELOCK_THRESHOLD: '1m' } };
    expect(await runProgram(fixture('cleared-then-collected.mjs'), options)).toMatchObject({ code: 0, stdout: '0\n' });
  });

  test('a pipeline that ends in a generator is diagnosed, on the versions of Node where it hangs', async () => {
    const file = fixture('ends-in-generator.mjs');
    const { code, stdout, findings } = await runProgram(file, { env: { FUTURELOCK_TRACE: 'all' } });
    const hung = [70, [['futurelock', { [lineOf(file, '// holder')]: 1 }]]];
    expect([code, findings.map(({ kind, holders }) => [kind, byLine(holders)])]).toEqual(stdout ? [0, []] : hung);
  });
});
