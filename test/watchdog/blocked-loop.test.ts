import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { WebSocket } from 'undici';
import { expect, test } from 'vitest';
import { requestReport } from '../../dist/watchdog/dump/client.js';
import { Silence } from '../../dist/monitor/blocked-loop.js';
import { scratchFolder } from '../support/app.js';
import { runCommand, runProgram, withProgram } from '../support/program.js';
import { fixture } from './support.js';

const INSPECT = ['--inspect=127.0.0.1:0'];
const THRESHOLD = { FUTURELOCK_THRESHOLD: '500ms' };

const scratch = scratchFolder('blocked');
mkdirSync(join(scratch, 'node_modules'));
writeFileSync(join(scratch, 'node_modules/blocker.js'), 'module.exports = () => { for (;;); };');

const functionsIn = ({ holders }) => holders[0].stack.map((frame) => frame.function);

test.each([
  ['running', 0, false, 300],
  ['given half of a CPU', 0.5, false, 500],
  ['given an eighth of a CPU', 0.875, false, 1700],
  ['loading modules', 0, true, 3000],
  ['loading modules on three quarters of a CPU', 0.25, true, 4000],
])(
  'at a threshold of 300 ms, a silent thread that is %s is reported in time',
  async (_, starvation, isLoading, expected) => {
    let time = 0;
    let reported = false;
    const silence = new Silence({
      look: async () => ({ stack: [{ file: '/app/a.js', line: 7, column: 1 }], isLoading, state: 'code' }),
      starvedMs: () => time * starvation,
      onChange: () => (reported = true),
      onHung() {},
    });
    while (!reported && time < 5000) {
      time += 100;
      await silence.extend(100, 300);
    }
    expect(time).toBe(expected);
  },
);

test('a loop whose first looks find no stack is reported with one, however long they took', async () => {
  const stacks = [[], [], [], [{ file: '/app/a.js', line: 7, column: 1 }]];
  const reported = [];
  const silence = new Silence({
    look: async () => ({ stack: stacks.shift(), state: 'code' }),
    starvedMs: () => 0,
    onChange: ({ finding }) => reported.push(finding.holders[0].stack),
    onHung() {},
  });
  while (stacks.length > 0) await silence.extend(5000, 300);
  expect(reported).toMatchObject([[{ line: 7 }]]);
});

test.concurrent('each kind of blockage is reported while it lasts, and cleared afterwards', async () => {
  const kinds = ['busy', 'microtasks', 'ticks', 'atomics', 'child'];
  const { code, report, stderr } = await runProgram(fixture('blocks.js'), { args: [...kinds, 'native'] });
  expect(code).toBe(0);
  expect(stderr).not.toContain('debugger');
  for (const kind of kinds) expect(report.findings.flatMap(functionsIn)).toContain(kind);
  expect(report.findings.at(-1)).toMatchObject({ holders: [{ stack: [] }], summary: expect.stringMatching(/native/) });
  for (const finding of report.findings) {
    expect(finding).toMatchObject({ kind: 'blocked-loop', confidence: 'suspected', resolvedAt: expect.any(String) });
  }
});

test.concurrent('a blocked loop is logged, and dumped, beside --inspect', async () => {
  await withProgram(fixture('blocks.js'), { args: ['forever'], nodeArgs: INSPECT }, async (program) => {
    await program.until(({ log }) => log.some(({ finding }) => finding && functionsIn(finding).includes('forever')));
    const { stdout } = await runCommand(['dump', String(program.pid), '--format', 'json']);
    expect(functionsIn(JSON.parse(stdout).findings[0])).toContain('forever');
  });
});

test.concurrent('a debugger pause raises no alarm, and does not hold up a dump', async () => {
  await withProgram(fixture('pausable.js'), { nodeArgs: INSPECT, env: THRESHOLD }, async (program) => {
    await program.until(({ stdout }) => stdout.includes('ready'));
    const socket = new WebSocket(/ws:\S+/.exec(program.stderr)![0]);
    const messages = [];
    socket.onmessage = ({ data }) => messages.push(JSON.parse(data));
    socket.onopen = () => socket.send(JSON.stringify({ id: 1, method: 'Debugger.enable' }));
    await program.until(() => messages.some(({ id }) => id === 1));
    const before = program.log.length;

    program.child.stdin.write('\n');
    await program.until(() => messages.some(({ method }) => method === 'Debugger.paused'));
    const [dump] = await Promise.all([runCommand(['dump', String(program.pid)]), sleep(2000)]);
    expect(dump.code).toBe(0);
    socket.send(JSON.stringify({ id: 2, method: 'Debugger.resume' }));
    await program.until(({ stdout }) => stdout.includes('answered'));
    socket.close();
    expect(program.log.slice(before).filter(({ event }) => event !== 'cleared')).toEqual([]);
  });
});

test.concurrent('a suspended process raises no alarm, and dump says that it is stopped', async () => {
  await withProgram(fixture('pausable.js'), { env: THRESHOLD }, async (program) => {
    program.child.stdin.write('\n');
    await program.until(({ stdout }) => stdout.includes('answered'));
    await program.until(() => requestReport(program.pid).catch(() => {}));
    const before = program.log.length;

    program.child.kill('SIGSTOP');
    const [dump] = await Promise.all([runCommand(['dump', String(program.pid)]), sleep(2000)]);
    expect([dump.code, dump.stdout]).toEqual([0, expect.stringMatching(/the main thread, stopped/)]);
    program.child.kill('SIGCONT');
    program.child.stdin.write('\n');
    await program.until(({ stdout }) => stdout.endsWith('answered\nanswered\n'));
    expect(program.log.slice(before).filter(({ event }) => event !== 'cleared')).toEqual([]);
  });
});

test.concurrent("taking a stack does not disturb the code of Node's that it interrupts", async () => {
  const options = { nodeArgs: ['--no-opt'], env: { FUTURELOCK_THRESHOLD: '50ms' } };
  expect(await runProgram(fixture('parses-urls.js'), options)).toMatchObject({ code: 0, stdout: '0\n' });
});

test.concurrent.for(['top-level.cjs', 'after-await.mjs'])(
  'a library that blocks in a call from %s is no loading',
  async (name) => {
    const call = `require('blocker')();`;
    const prologue = `const require = process.getBuiltinModule('module').createRequire(import.meta.url); await 0;`;
    writeFileSync(join(scratch, name), name.endsWith('.mjs') ? prologue + call : call);
    await withProgram(join(scratch, name), { env: THRESHOLD }, async (program) => {
      const { holders } = await program.until(({ report }) => report?.findings[0]);
      // Loading modules would have got ten thresholds.
      expect(holders[0].durationMs).toBeLessThan(5000);
    });
  },
);
