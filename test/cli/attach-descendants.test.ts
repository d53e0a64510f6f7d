import { describe, expect, test } from 'vitest';
import { isIdle, listenersOf } from '../../dist/cli/attach/ports.js';
import { birthOf } from '../../dist/cli/processes.js';
import { attach, isLinux, OWN_PORT, start, startAttaching, startTarget } from './support.js';

async function startParent(kind, mode, ...flags) {
  const env = { CHILD_FLAGS: JSON.stringify(flags) };
  const parent = start(new URL('fixtures/parent.js', import.meta.url), {
    args: [kind, mode],
    env,
    nodeArgs: [OWN_PORT],
  });
  return { parent, children: JSON.parse(await parent.until(({ stdout }) => stdout)) };
}

/** The children are read from outside where the system allows, and the parent's refusal is then a part of the report. */
const saidBy = ({ stdout, stderr }) => (stdout + stderr).replace(/\s+/g, ' ');
const openings = ({ stderr }) => stderr.split('Debugger listening').length - 1;
const portsOf = (pids) => pids.flatMap((pid) => listenersOf(pid));

describe.runIf(isLinux)('attaching to a process with children', () => {
  test("closes the inspectors that a cluster's workers open", async () => {
    const { parent, children } = await startParent('cluster', 'idles');
    expect(await attach(parent.pid)).toMatchObject({ code: 0 });
    await parent.until(() => openings(parent) === 3);
    expect(portsOf([parent.pid, ...children])).toEqual([]);
  });

  test('closes those that open after the command was killed', async () => {
    const { parent, children } = await startParent('cluster', 'native');
    const command = startAttaching(parent.pid);
    await parent.until(({ stderr }) => stderr.includes('Debugger attached'));
    command.child.kill('SIGKILL');
    await command.exit();
    parent.child.stdin.write('\n');
    await parent.until(() => openings(parent) === 3);
    expect(await parent.until(() => portsOf([parent.pid, ...children]).length === 0)).toBe(true);
  });

  test("closes that of a wrapper's child, and names the child", async () => {
    const { parent, children } = await startParent('wrapper', 'idles');
    expect(saidBy(await attach(parent.pid))).toContain(`futurelock dump ${children[0]} --attach`);
    expect(portsOf(children)).toEqual([]);
  });

  test('leaves open one that was open before', async () => {
    const { parent, children } = await startParent('plain', 'opens');
    expect(await attach(parent.pid)).toMatchObject({ code: 0 });
    expect(portsOf(children)).toHaveLength(1);
  });

  test.each([
    [['cluster', 'listened'], 'does not catch SIGUSR1'],
    [['wrapper', 'idles', '--report-signal=SIGUSR1', '--report-filename=stderr'], '--report-signal=SIGUSR1'],
    [['wrapper', 'listens', '--inspect-port=0.0.0.0:0'], 'not loopback'],
  ])('sends no signal if it could harm a child: %j', async (args, reason) => {
    const { parent, children } = await startParent(...args);
    const said = saidBy(await attach(parent.pid));
    expect(said).toMatch(/Not attaching to process \d+: it may pass the signal on to process \d+ \(target.js\)/);
    expect(said).toContain(reason);
    expect({ openings: openings(parent), areAlive: children.every(birthOf) }).toEqual({ openings: 0, areAlive: true });
  });
});

// Only root may always read which loop a process waits on.
test.runIf(process.getuid?.() === 0 && isLinux)('a process with worker threads can be seen to be idle', async () => {
  const [threaded, native] = await Promise.all([startTarget('idles', { register: true }), startTarget('native')]);
  expect(await threaded.until(() => isIdle(threaded.pid))).toBe(true);
  expect(isIdle(native.pid)).toBe(false);
});
