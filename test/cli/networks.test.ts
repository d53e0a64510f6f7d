// Each target has a network of its own with nothing on it but loopback, so an exposed inspector is exposed to nobody.
import { spawnSync } from 'node:child_process';
import { describe, expect, test } from 'vitest';
import { listenersOf } from '../../dist/cli/attach/ports.js';
import { runCommand } from '../support/program.js';
import { attach, frameAt, startTarget, stateOf } from './support.js';

const ISOLATED = ['--map-root-user', '--net', 'sh', '-c', 'ip link set lo up && exec "$@"', 'sh'];
const entering = (pid) => ['--target', String(pid), '--user', '--net', '--preserve-credentials'];
const canIsolate = spawnSync('unshare', [...ISOLATED, 'nsenter', '--version']).status === 0;

const startExposed = (mode) =>
  startTarget(mode, { node: 'unshare', nodeArgs: [...ISOLATED, process.execPath, '--inspect-port=0.0.0.0:0'] });

const attachFromInside = (pid, ...flags) =>
  runCommand(['dump', String(pid), '--attach', ...flags], {
    node: 'nsenter',
    nodeArgs: [...entering(pid), process.execPath],
  });

describe.runIf(canIsolate)('a process on a network of its own', () => {
  test('is not signalled from outside', async () => {
    const target = await startExposed('listens');
    expect(await attach(target.pid, '--allow-exposed')).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('on another network'),
    });
    expect(await stateOf(target)).toMatchObject({ touched: [] });
  });

  test('is asked beyond loopback if the user insists, and its inspector is closed', async () => {
    const target = await startExposed('waits');
    const { code, stdout, stderr } = await attachFromInside(target.pid, '--allow-exposed', '--format', 'json');
    expect(code, stderr).toBe(0);
    expect(JSON.parse(stdout).pending[0]).toMatchObject({ stack: [frameAt('waits')] });
    expect(target.stderr).toContain('Debugger listening on ws://0.0.0.0:');
    expect(await stateOf(target)).toMatchObject({ inspector: null });
  });

  test('has its inspector closed at once, if a title hid that it would be exposed', async () => {
    const target = await startExposed('retitled');
    const { code, stdout, stderr } = await attachFromInside(target.pid);
    expect({ code, stdout }).toEqual({ code: 1, stdout: '' });
    expect(stderr).toMatch(/close at once, on 0\.0\.0\.0:\d+, which is not loopback/);
    expect(listenersOf(target.pid)).toEqual([]);
  });
});
