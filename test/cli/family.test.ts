import { spawn } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { describe, expect, onTestFinished, test } from 'vitest';
import { nodesBelow } from '../../dist/cli/processes.js';
import { requestReport } from '../../dist/watchdog/dump/client.js';
import { REGISTER, runCommand } from '../support/program.js';
import { isLinux, start, TARGET } from './support.js';

const CLUSTER = fileURLToPath(new URL('fixtures/cluster.js', import.meta.url));

/** A shell that stays the parent of what it runs, as `npm start` does. */
async function startWrapper(...nodeArgs) {
  const command = ['-c', '"$@"; true', 'sh', process.execPath, ...nodeArgs, TARGET, 'idles', '--password=secret.js'];
  const wrapper = spawn('sh', command, { detached: true });
  onTestFinished(() => void process.kill(-wrapper.pid, 'SIGKILL'));
  await expect.poll(() => nodesBelow(wrapper.pid), { timeout: 30_000 }).toHaveLength(1);
  return { wrapper: wrapper.pid, inner: nodesBelow(wrapper.pid)[0].pid };
}

describe.runIf(isLinux)('the processes below the one that is named', () => {
  test("a cluster's primary gives its worker's deadlock", async () => {
    const primary = start(CLUSTER, { register: true });
    const pid = Number(await primary.until(({ stdout }) => /worker (\d+)/.exec(stdout)?.[1]));
    await primary.until(({ log }) => log.some((line) => line.pid === pid && JSON.stringify(line).includes('deadlock')));
    const report = JSON.parse((await runCommand(['dump', String(primary.pid), '--format', 'json'])).stdout);
    expect(report).toMatchObject({ pid: primary.pid, processes: [{ pid, script: 'cluster.js' }] });
    expect(report.findings).toContainEqual(expect.objectContaining({ kind: 'deadlock', pid }));
  });

  test('an unwatched one is read, and named without its arguments', async () => {
    const { wrapper, inner } = await startWrapper();
    const { stdout } = await runCommand(['dump', String(wrapper)]);
    expect(stdout).toMatch(new RegExp(`${inner} +target.js +\\(0 findings\\)$`, 'm'));
    expect(stdout).toContain(`in process ${inner} at`);
  });

  test('a watched one answers for its wrapper', async () => {
    const { wrapper, inner } = await startWrapper('--import', REGISTER);
    await expect.poll(() => requestReport(inner).catch(() => {}), { timeout: 30_000 }).toBeDefined();
    const { code, stdout } = await runCommand(['dump', String(wrapper)]);
    expect(code).toBe(0);
    expect(stdout).toContain(`Process ${wrapper} is not Node`);
    expect(stdout).toContain(`in process ${inner} at`);
  });
});
