import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, expect, test } from 'vitest';
import { requestReport } from '../../dist/watchdog/dump/client.js';
import { REGISTER, runProgram, withProgram } from '../support/program.js';
import { findingLines, fixture, gist, warnings, WEDGE } from './support.js';

const folder = mkdtempSync(join(tmpdir(), 'futurelock-processes-'));
afterAll(() => rmSync(folder, { recursive: true }));

test('each cluster worker has its own report and answers for itself', async () => {
  const env = { FUTURELOCK_REPORT: join(folder, '{pid}.json') };
  await withProgram(fixture('family.js'), { args: ['cluster'], env }, async (program) => {
    await program.until(({ log }) => findingLines(log).length === 2);
    const pids = JSON.parse(program.stdout);
    expect(new Set(findingLines(program.log).map(({ pid }) => pid))).toEqual(new Set(pids));
    for (const pid of pids) {
      const dumped = await requestReport(pid);
      const saved = JSON.parse(readFileSync(join(folder, `${pid}.json`), 'utf8'));
      for (const report of [dumped, saved]) {
        expect(report.pid).toBe(pid);
        expect(report.findings.map(gist)).toContainEqual(WEDGE);
      }
    }
  });
});

test("a hang in the app's worker thread is logged once, and joins the process's report and dump", async () => {
  await withProgram(fixture('family.js'), { keepAlive: true }, async (program) => {
    expect(gist(await program.finding())).toEqual(WEDGE);
    await program.until(({ stdout }) => stdout === 'thread 70\n');
    expect((await requestReport(program.pid)).findings.map(gist)).toContainEqual(WEDGE);
    expect(findingLines(program.log)).toMatchObject([{ threadId: expect.any(Number) }]);
  });
});

test('through NODE_OPTIONS, npm is left alone and its script is diagnosed', async () => {
  writeFileSync(
    join(folder, 'package.json'),
    JSON.stringify({ scripts: { start: `node "${fixture('deadlock.js')}"` } }),
  );
  const env = { NODE_OPTIONS: `--import ${REGISTER}`, npm_config_update_notifier: 'false' };
  const { code, log, findings } = await runProgram('start', { node: 'npm', register: false, cwd: folder, env });
  expect([code, findings.map(gist), findingLines(log).length, warnings(log)]).toEqual([70, [WEDGE], 1, []]);
});
