import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { copyFileSync, readdirSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { checkSignal, readFlags } from '../../dist/cli/attach/safety.js';
import { dump } from '../../dist/cli/dump.js';
import { runCommand } from '../support/program.js';
import { birthOf } from '../../dist/cli/processes.js';
import { statusOf } from '../../dist/core/proc.js';
import { scratchFolder } from '../support/app.js';
import { isLinux, startTarget, stateOf } from './support.js';

const FOLDER = scratchFolder('impostor');
const refuses = (pid, reason) => expect(dump([String(pid), '--attach'])).rejects.toThrow(reason);

async function startSleep(path, options = {}) {
  const child = spawn(path, ['600'], { argv0: 'sleep', stdio: 'ignore', ...options });
  onTestFinished(() => void child.kill('SIGKILL'));
  await once(child, 'spawn');
  return child;
}

describe.runIf(isLinux)('no signal goes to a process that', () => {
  test('is not Node, whatever it is called', async () => {
    const impostor = join(FOLDER, 'node');
    copyFileSync('/bin/sleep', impostor);
    const { pid } = await startSleep(impostor);
    await refuses(pid, 'which is not Node');
    expect(birthOf(pid)).toBeDefined();
  });

  // Only root can start one.
  test.runIf(process.getuid?.() === 0)("is another user's", async () => {
    const { pid } = await startSleep('/bin/sleep', { uid: 65534 });
    await refuses(pid, 'belongs to another user');
  });

  test('would die of it, is stopped, or is only a thread', async () => {
    const target = await startTarget('listened');
    await refuses(target.pid, 'does not catch SIGUSR1');
    expect(await stateOf(target)).toMatchObject({ inspector: null });
    const thread = readdirSync(`/proc/${target.pid}/task`).find((id) => Number(id) !== target.pid);
    await refuses(thread, `a thread of process ${target.pid}`);
    target.child.kill('SIGSTOP');
    await target.until(() => statusOf(target.pid, 'State')[0] === 'T');
    await refuses(target.pid, 'is stopped');
  });

  // These targets listen for the signal, so that not even a failing test opens an inspector.
  test.each([
    ['a flag', { nodeArgs: ['--inspect-port', '0.0.0.0:0'] }],
    ['NODE_OPTIONS', { nodeArgs: [], env: { NODE_OPTIONS: '--inspect_port=[::]:0' } }],
  ])('would listen beyond loopback because of %s, unless the user insists', async (_, options) => {
    const target = await startTarget('listens', options);
    await refuses(target.pid, /not loopback.*--allow-exposed/);
    expect(await stateOf(target)).toMatchObject({ touched: [] });
    expect(() => checkSignal(target.pid, true)).not.toThrow();
  });

  test('would find its port taken, and nothing goes to that port', async () => {
    let connections = 0;
    const squatter = createServer(() => connections++).listen(0, '127.0.0.1');
    onTestFinished(() => void squatter.close());
    await once(squatter, 'listening');
    const target = await startTarget('listens', { nodeArgs: [`--inspect-port=127.0.0.1:${squatter.address().port}`] });
    await refuses(target.pid, 'which another process is using');
    expect({ connections, ...(await stateOf(target)) }).toMatchObject({ connections: 0, touched: [] });
  });

  test('would hide its inspector, which then could not be closed', async () => {
    const nodeArgs = ['--inspect-port=127.0.0.1:0', '--inspect-publish-uid=stderr'];
    await refuses((await startTarget('listens', { nodeArgs })).pid, '--inspect-publish-uid=stderr');
  });

  test('was named without --attach, or with --trace', async () => {
    const target = await startTarget('listens');
    expect(await runCommand(['dump', String(target.pid)])).toMatchObject({ code: 0 });
    await expect(dump([String(target.pid), '--attach', '--trace', '1s'])).rejects.toThrow('needs a watched process');
    expect(await stateOf(target)).toMatchObject({ touched: [] });
  });
});

test.each([
  [[], { address: { host: '127.0.0.1', port: 9229 }, exposedHost: undefined, obstacle: undefined }],
  [['--inspect-port=7', '--debug-port', '[::1]'], { address: { host: '::1', port: 7 }, exposedHost: undefined }],
  [['--inspect=localhost:7'], { exposedHost: undefined }],
  [['--inspect-brk=db.invalid'], { exposedHost: 'db.invalid' }],
  [['--inspect-port=0.0.0.0:1', 'app.js', '--inspect-port=127.0.0.1:1'], { exposedHost: '0.0.0.0' }],
  [['--disable-sigusr1'], { isDeaf: true }],
  [['--heapsnapshot-signal', 'SIGUSR1'], { obstacle: '--heapsnapshot-signal=SIGUSR1' }],
  [['--report_signal=SIGUSR1'], { obstacle: '--report-signal=SIGUSR1' }],
  [['--report-signal=SIGUSR2', '--heapsnapshot-signal=SIGUSR2'], { obstacle: undefined }],
  [['--inspect-publish-uid', 'stderr,http'], { obstacle: undefined }],
])('the flags %j', (words, expected) => {
  expect(readFlags(words)).toMatchObject(expected);
});

test.each([
  [['--attach'], '--attach needs a PID'],
  [['--deep'], '--deep needs a PID'],
  [['--attach', 'db.invalid:1'], 'not a loopback address'],
  [['--attach=127.0.0.1:99999'], 'takes an address'],
  [['--allow-exposed'], 'needs --attach'],
  [[String(process.pid), '--trace', 'soon'], '--trace must be'],
  [[String(process.pid), '--trace', '2h'], 'at most 1h'],
])('dump %j is a usage error', async (args, message) => {
  await expect(dump(args)).rejects.toThrow(message);
});
