import { cpSync, mkdtempSync, rmSync, chmodSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { threadOf } from '../../dist/memory/kernel.js';
import { runCommand, runProgram } from '../support/program.js';
import { dumpOf, fixture, frameIn, isLinux, withTarget } from './support.js';

const WAITS = fixture('waits.js');
const at = (marker) => frameIn(WAITS, marker);
const entriesAt = ({ pending }, marker) =>
  pending.filter(({ stack: [frame] }) => frame?.file === WAITS && frame.line === at(marker).line);
const notes = (pattern) => expect.arrayContaining([expect.stringMatching(pattern)]);
// A large young space keeps garbage from being collected before it is read.
const ROOMY = ['--min-semi-space-size=64'];

function expectEveryWait(report) {
  expect(entriesAt(report, 'logs in')).toMatchObject([
    { label: 'an event, "login"', count: 7, stack: [at('logs in'), at('shares')] },
  ]);
  expect(entriesAt(report, 'calls')).toMatchObject([
    { count: 3, notes: notes(/in an entry of the field `pending` of Client/) },
  ]);
  expect(entriesAt(report, 'queues')).toMatchObject([{ count: 2, notes: notes(/in an entry of the variable `gate`/) }]);
  expect(entriesAt(report, 'listens')).toMatchObject([{ label: 'an event, "…"' }]);
  expect(entriesAt(report, 'stores')).toMatchObject([{ notes: notes(/by a field of Client/) }]);
  expect(entriesAt(report, 'promisifies')).toMatchObject([{ label: 'the callback of a promisified function' }]);
  expect(entriesAt(report, 'at the top level')).toMatchObject([{ type: 'await' }]);
  expect(entriesAt(report, 'adds a job')).toMatchObject([{ label: 'an event, "done"' }]);
  expect(entriesAt(report, 'races')).toMatchObject([{ count: 1 }]);
  expect(entriesAt(report, 'yields')).toMatchObject([{ stack: [at('yields'), at('iterates')] }]);
  expect(entriesAt(report, 'first then')).toMatchObject([{ stack: [at('first then'), at('second then')] }]);
  expect(entriesAt(report, 'waits in a worker')).toMatchObject([{ threadId: expect.any(Number) }]);
  expect(entriesAt(report, 'parks')).toMatchObject([{ type: 'thread', threadId: expect.any(Number) }]);
  for (const marker of ['native', 'is held by C++']) {
    expect(entriesAt(report, marker)).toHaveLength(1);
    expect(JSON.stringify(entriesAt(report, marker))).not.toContain('never');
  }
  expect(entriesAt(report, 'has finished')).toEqual([]);
  expect(entriesAt(report, 'lost a race').filter(({ type }) => type === 'await')).toEqual([]);
  expect(report.pending).toContainEqual(expect.objectContaining({ type: 'request', label: 'GET /…' }));
  expect(JSON.stringify(report)).not.toContain('s3cr3t');
}

/** Until the worker has parked, and the main thread has gone to sleep. */
const settledDump = (target, marker = 'parks') =>
  target.until(async () => {
    const report = await dumpOf(target);
    return entriesAt(report, 'parks').length > 0 && entriesAt(report, marker).length > 0 && report;
  });

describe.runIf(isLinux)('dump', () => {
  test.concurrent('reads an unwatched process, and runs nothing in it', () =>
    withTarget(WAITS, { nodeArgs: ROOMY }, async (target) => {
      const report = await settledDump(target);
      expectEveryWait(report);
      expect(entriesAt(report, 'parks')[0].label).toBe('worker thread 1, asleep on a futex');
      expect(entriesAt(report, 'is dropped')).toMatchObject([{ count: 4, notes: notes(/can never end/) }]);
      expect(report.pending.filter(({ notes = [] }) => notes.join().includes('never'))).toHaveLength(1);
      expect([target.stdout, target.stderr]).toEqual(['ready\n', '']);
    }),
  );

  test.concurrent('has a watched process read itself', () =>
    withTarget(WAITS, { register: true, env: { FUTURELOCK_THRESHOLD: '1m' } }, async (target) => {
      const report = await settledDump(target);
      expectEveryWait(report);
      expect(report.unseen.join()).not.toContain('not watched');
    }),
  );

  test.concurrent.for([false, true])('reads a process that is in execSync; watched: %s', (register) =>
    withTarget(WAITS, { register, args: ['blocks'] }, async (target) => {
      const report = await settledDump(target, register ? 'parks' : 'blocks');
      expectEveryWait(report);
      if (register) expect(report.findings).toContainEqual(expect.objectContaining({ kind: 'blocked-loop' }));
      else
        expect(report.pending[0]).toMatchObject({ label: expect.stringContaining('execSync'), stack: [at('blocks')] });
    }),
  );

  test.concurrent('reads a stopped process, and leaves it stopped', () =>
    withTarget(WAITS, {}, async (target) => {
      await settledDump(target);
      target.child.kill('SIGSTOP');
      await target.until(() => threadOf(target.pid).state === 'stopped');
      const report = await dumpOf(target);
      expectEveryWait(report);
      expect(report.pending[0].label).toBe('the main thread, stopped');
      expect(threadOf(target.pid).state).toBe('stopped');
    }),
  );

  test.concurrent('uses a source map that is only in memory', () =>
    withTarget(fixture('typed.ts'), { nodeArgs: ['--import', 'tsx'] }, async (target) => {
      const { pending } = await dumpOf(target);
      expect(pending[0].stack).toMatchObject([{ ...frameIn(fixture('typed.ts'), 'ships'), function: 'ship' }]);
    }),
  );

  test('says what a process is, if it is not Node', async () => {
    await withTarget('-c', { node: 'sh', args: ['echo ready; read line'] }, async ({ pid }) => {
      expect(await runCommand(['dump', String(pid)])).toMatchObject({
        code: 1,
        stderr: expect.stringContaining('is not Node'),
      });
    });
  });

  test.runIf(process.geteuid?.() === 0)('says what would let it read the process of another user', async () => {
    const folder = mkdtempSync(join(tmpdir(), 'futurelock-test-'));
    onTestFinished(() => rmSync(folder, { recursive: true }));
    chmodSync(folder, 0o755);
    for (const name of ['dist', 'package.json'])
      cpSync(new URL(`../../${name}`, import.meta.url), join(folder, name), { recursive: true });
    await withTarget(WAITS, {}, async ({ pid }) => {
      // The user changes once Node has started, since its binary may be in root's home.
      const nodeArgs = ['--import', 'data:text/javascript,process.setuid(65534)'];
      const options = { register: false, nodeArgs, args: ['dump', String(pid)], cwd: folder };
      const { code, stderr } = await runProgram(join(folder, 'dist/cli/main.js'), options);
      expect([code, stderr]).toEqual([1, expect.stringMatching(/belongs to user 0.*as that user.*CAP_SYS_PTRACE/)]);
    });
  });
});
