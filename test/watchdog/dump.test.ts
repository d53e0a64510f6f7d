import { chmodSync, mkdtempSync, readdirSync, rmSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { socketFolders } from '../../dist/watchdog/dump/address.js';
import { listWatched, requestReport } from '../../dist/watchdog/dump/client.js';
import { serveDumps } from '../../dist/watchdog/dump/server.js';
import { runCommand, withProgram } from '../support/program.js';
import { fixture, gist, WEDGE } from './support.js';

test('a live process is listed and answers; once it is killed, its socket is known for stale', async () => {
  await withProgram(fixture('deadlock.js'), { keepAlive: true }, async (program) => {
    const { pid } = program;
    await program.finding();
    expect(await listWatched()).toContainEqual({ pid, script: fixture('deadlock.js'), openFindings: 1 });
    expect((await runCommand(['dump'])).stdout).toMatch(new RegExp(`^${pid} +1 +.*deadlock.js$`, 'm'));

    const report = await requestReport(pid);
    expect(report.findings.map(gist)).toContainEqual(WEDGE);
    expect(report.graph.edges.some(({ cycle }) => cycle)).toBe(true);
    expect(statSync(socketFolders()[0]).mode & 0o777).toBe(0o700);

    program.child.kill('SIGKILL');
    await program.exit();
    await expect(requestReport(pid)).rejects.toMatchObject({ code: 'ERR_FUTURELOCK_NO_PROCESS' });
    expect((await listWatched()).map((listing) => listing.pid)).not.toContain(pid);
  });
});

test('a dump shows waits that are younger than the threshold, and a process removes its socket', async () => {
  await withProgram(fixture('pausable.js'), { env: { FUTURELOCK_THRESHOLD: '1m' } }, async (program) => {
    await program.until(({ stdout }) => stdout.includes('ready'));
    const { findings, graph } = await program.until(() => requestReport(program.pid).catch(() => {}));
    expect(findings).toEqual([]);
    expect(graph.nodes.map(({ type }) => type)).toEqual(expect.arrayContaining(['resource', 'hold', 'wait']));
    program.child.stdin.end();
    await program.exit();
    expect(readdirSync(socketFolders()[0])).not.toContainEqual(expect.stringContaining(`futurelock-${program.pid}-`));
  });
});

test('an unwatched process is told from one that does not answer', async () => {
  await expect(requestReport(process.pid)).rejects.toMatchObject({
    code: 'ERR_FUTURELOCK_NOT_WATCHED',
    message: expect.stringContaining('is not watched'),
  });
});

test('with no folder that is private and writable, there is one warning and no socket', () => {
  const open = mkdtempSync(join(tmpdir(), 'futurelock-open-'));
  onTestFinished(() => rmSync(open, { recursive: true }));
  chmodSync(open, 0o777);
  const warn = vi.fn();
  serveDumps({}, warn, [open, join(import.meta.filename, 'sockets')])();
  expect(warn.mock.calls).toEqual([['`futurelock dump` cannot reach this process', expect.any(Error)]]);
  expect(readdirSync(open)).toEqual([]);
});
