import { closeSync, openSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { runProgram, withProgram } from '../support/program.js';
import { findingLines, fixture, gist, warnings, WEDGE } from './support.js';

async function survive(fault, options?) {
  const result = await runProgram(fixture('faults.js'), { register: false, args: [fault], ...options });
  expect([result.code, result.stdout]).toEqual([0, 'carried on\n']);
  return result;
}

test("when the watchdog's thread dies, the main thread takes over", async () => {
  const { log, findings } = await survive('thread');
  expect(warnings(log)).toEqual([expect.stringContaining("watchdog's thread has stopped")]);
  expect(findings.map(gist)).toEqual([WEDGE, WEDGE]);
});

test('a callback, a logger and an adapter that throw get one warning each', async () => {
  const { log } = await survive('callbacks');
  const causes = warnings(log).map((message) => message.split(': ').at(-1));
  expect(causes.sort()).toEqual(['bad adapter', 'bad callback', 'bad logger']);
  expect(findingLines(log).filter(({ finding }) => finding.kind === 'deadlock')).toHaveLength(2);
});

test('a report file that cannot be written gets one warning', async () => {
  // With no file size allowed, every write fails as it does on a full disk.
  const nodeArgs = ['-c', 'ulimit -f 0; exec "$0" "$@"', process.execPath];
  const { log, report } = await survive('none', { node: 'sh', nodeArgs });
  expect(warnings(log)).toEqual([expect.stringMatching(/report file could not be written: EFBIG/)]);
  expect([report, findingLines(log).length]).toEqual([undefined, 2]);
});

test('lines that a full disk refuses on stderr are counted in the report', async () => {
  const full = openSync('/dev/full', 'w');
  onTestFinished(() => closeSync(full));
  const { report } = await survive('none', { stdio: ['ignore', 'pipe', full] });
  expect(report.dropped.logLines).toBeGreaterThanOrEqual(2);
});

test('the app carries on when the reader of stderr has gone', async () => {
  await withProgram(fixture('faults.js'), { register: false, args: ['none'] }, async (program) => {
    program.child.stderr.destroy();
    expect([await program.exit(), program.stdout]).toEqual([0, 'carried on\n']);
    expect(program.findings.map(gist)).toEqual([WEDGE, WEDGE]);
  });
});

test('while stderr is not read, lines are dropped, and one warning counts them afterwards', async () => {
  await withProgram(fixture('flood.js'), { register: false }, async (program) => {
    program.child.stderr.pause();
    const dropped = Number(await program.until(({ stdout }) => stdout));
    expect(dropped).toBeGreaterThan(0);
    program.child.stderr.resume();
    await program.until(({ stderr }) => stderr.endsWith('dropped."}\n'));
    expect(program.log.at(-1).msg).toContain(`${dropped} log lines were dropped`);
    expect(program.log).toHaveLength(3000 - dropped + 1);
  });
});
