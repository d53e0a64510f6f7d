import { describe, expect, test } from 'vitest';
import { birthOf } from '../../dist/cli/processes.js';
import { listenersOf } from '../../dist/cli/attach/ports.js';
import { runCommand } from '../support/program.js';
import { attach, frameAt, isLinux, OWN_PORT, reportOf, startAttaching, startTarget, stateOf } from './support.js';

const hasSession = ({ stderr }) => stderr.includes('Debugger attached');
const untilClosed = (target) => target.until(async () => (await stateOf(target)).inspector === null);

describe.runIf(isLinux)('what attaching shows', () => {
  test('what has not moved comes first, and the process is left as it was', async () => {
    const target = await startTarget('waits');
    const before = await stateOf(target);
    // A look may fall between one sleep of the loop and the next.
    const { pid, findings, pending } = await target.until(async () => {
      const report = await reportOf(target.pid);
      return report.pending.some(({ type, label }) => type === 'await' && label.startsWith('a timer')) && report;
    });
    expect({ pid, findings }).toEqual({ pid: target.pid, findings: [] });
    expect(pending.filter(({ type }) => type === 'await')).toMatchObject([
      { label: 'an event, "warm"', count: 1, stack: [frameAt('waits')] },
      { label: 'a timer of 20ms', stack: [frameAt('polls')], notes: [expect.stringContaining('moved between')] },
    ]);
    expect(await stateOf(target)).toEqual({ ...before, inspector: null, touched: [], requests: 0 });
  });

  test('a blocked loop gives the running stack', async () => {
    const target = await startTarget('spins');
    const { findings } = await reportOf(target.pid);
    expect(findings).toMatchObject([{ kind: 'blocked-loop', confidence: 'suspected' }]);
    expect(findings[0].holders[0].stack[0]).toMatchObject(frameAt('spins'));
    expect(listenersOf(target.pid)).toEqual([]);
  });

  test('worker threads are asked too, blocked or not', async () => {
    const target = await startTarget('workers');
    // Until the workers have started, there is less to see.
    const { findings, pending } = await target.until(async () => {
      const report = await reportOf(target.pid);
      return report.findings.length > 0 && report.pending.some(({ type }) => type === 'await') && report;
    });
    expect(findings).toMatchObject([{ holders: [{ name: 'worker thread 2', stack: [frameAt('spins')] }] }]);
    expect(pending.find(({ type }) => type === 'await')).toMatchObject({
      stack: [frameAt('waits')],
      notes: ['in worker thread 1'],
    });
  });

  test('a process that cannot be read from here reads itself, however large its heap', async () => {
    const target = await startTarget('large', { nodeArgs: ['--inspect=127.0.0.1:0'] });
    const { host } = new URL((await stateOf(target)).inspector);
    const { pending } = JSON.parse((await runCommand(['dump', '--attach', host, '--format', 'json'])).stdout);
    expect(pending.filter(({ type }) => type === 'await')).toMatchObject([{ stack: [frameAt('is only on the heap')] }]);
    expect(await stateOf(target)).toMatchObject({ touched: [] });
  });

  test('a watched process is not signalled', async () => {
    const target = await startTarget('idles', { register: true });
    await target.until(async () => (await runCommand(['dump', String(target.pid)])).code === 0);
    expect(await attach(target.pid)).toMatchObject({ code: 0 });
    expect(target.stderr).not.toContain('Debugger listening');
  });
});

describe.runIf(isLinux)('an inspector that was already open', () => {
  test('is used, and left open', async () => {
    const target = await startTarget('opens');
    const { inspector } = await stateOf(target);
    expect(await reportOf(target.pid)).toMatchObject({ pid: target.pid });
    expect(await stateOf(target)).toMatchObject({ inspector });
  });

  test('can be named by its address, but not for another process', async () => {
    const [target, other] = await Promise.all([startTarget('opens'), startTarget('idles')]);
    const { inspector } = await stateOf(target);
    const { host } = new URL(inspector);
    expect(await attach(other.pid, host)).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('does not listen'),
    });
    expect(hasSession(target)).toBe(false);
    const { stdout } = await runCommand(['dump', '--attach', host, '--format', 'json']);
    expect(JSON.parse(stdout).pid).toBe(target.pid);
    expect(await stateOf(target)).toMatchObject({ inspector });
  });

  test('is left at once if it belongs to another PID', async () => {
    const [target, ended] = await Promise.all([startTarget('opens'), startTarget('idles')]);
    await ended.stop();
    const { stderr } = await attach(ended.pid, (await stateOf(target)).inspector);
    expect(stderr).toContain(`belongs to process ${target.pid}, not ${ended.pid}`);
  });

  test('shows a native call', async () => {
    const target = await startTarget('native', { nodeArgs: ['--inspect=127.0.0.1:0'] });
    const { findings } = await reportOf(target.pid);
    expect(findings).toMatchObject([{ kind: 'blocked-loop', summary: expect.stringContaining('native call') }]);
  });
});

describe.runIf(isLinux)('the inspector that we opened is closed', () => {
  test('before Ctrl-C ends the command', async () => {
    const target = await startTarget('spins');
    const command = startAttaching(target.pid);
    await target.until(hasSession);
    command.child.kill('SIGINT');
    expect(await command.exit()).toBe('SIGINT');
    expect(listenersOf(target.pid)).toEqual([]);
  });

  test('by the helper, if the command is killed', async () => {
    const target = await startTarget('idles');
    const command = startAttaching(target.pid);
    await target.until(hasSession);
    command.child.kill('SIGKILL');
    expect(await untilClosed(target)).toBe(true);
  });

  test('after an error inside the process', async () => {
    const breaks = 'data:text/javascript,import t from"node:timers";t.setImmediate=()=>{throw new Error("broken")}';
    const target = await startTarget('idles', { nodeArgs: [OWN_PORT, '--import', breaks] });
    expect(await attach(target.pid)).toMatchObject({ code: 1, stderr: expect.stringContaining('Error: broken') });
    expect(await stateOf(target)).toMatchObject({ inspector: null });
  });

  test.each(['Ctrl-C', 'the time-out'])('when a native call returns, long after %s', async (ending) => {
    const target = await startTarget('native');
    const command = startAttaching(target.pid);
    await command.until(({ stderr }) => stderr.includes('native call'));
    if (ending === 'Ctrl-C') command.child.kill('SIGINT');
    expect(await command.exit()).toBe(ending === 'Ctrl-C' ? 'SIGINT' : 1);
    const helper = Number(/helper \(pid (\d+)\)/.exec(command.stderr)[1]);
    expect(birthOf(helper)).toBeDefined();

    target.child.stdin.write('\n');
    await target.until(({ stderr }) => stderr.includes('Debugger listening'));
    expect(await untilClosed(target)).toBe(true);
    await target.until(() => birthOf(helper) === undefined);
  });

  test('and the helper leaves a process that will never open it', async () => {
    const target = await startTarget('listens');
    const { code, stderr } = await attach(target.pid);
    expect({ code, stderr }).toMatchObject({ code: 1, stderr: expect.stringContaining('is idle') });
    const helper = Number(/helper \(pid (\d+)\)/.exec(stderr)[1]);
    await target.until(() => birthOf(helper) === undefined);
    expect(await stateOf(target)).toMatchObject({ inspector: null, touched: ['SIGUSR1'] });
  });

  test('so that a process which exits meanwhile is not held up', async () => {
    const target = await startTarget('exits');
    await attach(target.pid);
    expect(await target.exit()).toBe(7);
  });

  test('after two commands at once', async () => {
    const target = await startTarget('idles');
    const reports = await Promise.all([reportOf(target.pid), reportOf(target.pid)]);
    expect(reports).toMatchObject([{ pid: target.pid }, { pid: target.pid }]);
    expect(await untilClosed(target)).toBe(true);
  });
});
