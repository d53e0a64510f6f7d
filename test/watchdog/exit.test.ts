import { readdirSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { runCommand, runProgram } from '../support/program.js';
import { findingLines, fixture, gist, WEDGE } from './support.js';

const end = (how, options?) => runProgram(fixture('endings.js'), { args: [how], ...options });

describe('when the event loop runs dry', () => {
  test('a stuck waiter is confirmed and logged, and 70 replaces 0', async () => {
    const { code, findings, log } = await runProgram(fixture('deadlock.js'), { env: { FUTURELOCK_THRESHOLD: '1m' } });
    expect(code).toBe(70);
    expect(findings.map(gist)).toEqual([WEDGE]);
    expect(log).toMatchObject([{ level: 50, name: 'futurelock', event: 'found', finding: findings[0] }]);
  });

  test("70 replaces Node's 13 for an unsettled top-level await", async () => {
    expect((await end('topLevelAwait')).code).toBe(70);
  });

  test('under trace: all, a top-level await on a bare promise is a stall', async () => {
    const { code, findings } = await runCommand(['run', fixture('unsettled.js')]);
    expect([code, findings.map(({ kind }) => kind)]).toEqual([70, ['stall']]);
    expect(findings[0].waiters.map(({ stack }) => stack[0].line)).toEqual([2, 1]);
  });

  test.concurrent.for([
    ['leakLeft', 'drained', 0],
    ['guardCycleLeft', 'drained', 0],
    ['leakAwaited', 'drained', 70],
    ['taskLeft', 'drained', 70],
    ['leakLeft', 'hung', 70],
  ])('%s under exit: %s is confirmed, and ends with %d', async ([how, exit, expected]) => {
    const { code, findings } = await end(how, { env: { FUTURELOCK_EXIT: exit, FUTURELOCK_THRESHOLD: '1m' } });
    expect([code, findings.map(({ confidence }) => confidence)]).toEqual([expected, ['confirmed']]);
  });

  test.concurrent.for(readdirSync(fixture('finished')))('a program that has finished keeps its 0: %s', async (name) => {
    const { code, stdout } = await runCommand(['run', fixture(`finished/${name}`)]);
    expect([code, stdout]).toEqual([0, expect.stringMatching(/^done$/m)]);
  });

  test("the app's own code stands, even if it is 13", async () => {
    const { code, findings } = await end('ownCode');
    expect([code, findings.map(gist)]).toEqual([13, [WEDGE]]);
  });

  test('a beforeExit listener may still release the lock', async () => {
    const { code, findings } = await end('releasedBeforeExit');
    expect([code, findings.filter(({ resolvedAt, confirmedAt }) => confirmedAt || !resolvedAt)]).toEqual([0, []]);
  });

  test('a healthy program ends as it would have, in silence', async () => {
    const result = await end('healthy', { env: { FUTURELOCK_THRESHOLD: undefined } });
    expect(result).toMatchObject({ code: 0, stdout: 'beforeExit\n', stderr: '', report: undefined });
  });
});

test('process.exit() is not a drain', async () => {
  expect(await end('explicitExit', { env: { FUTURELOCK_THRESHOLD: '1m' } })).toMatchObject({ code: 0, findings: [] });
});

describe('exit: hung', () => {
  const hung = { keepAlive: true, env: { FUTURELOCK_EXIT: 'hung' } };

  test('ends a live process with 70, the finding written first', async () => {
    const { code, findings, log } = await runProgram(fixture('deadlock.js'), hung);
    expect([code, findings.map(gist), findingLines(log).length]).toEqual([70, [WEDGE], 1]);
    expect(findings[0].resolvedAt).toBeUndefined();
  });

  test.concurrent('interrupts a blocked main thread', async () => {
    const { code, report, stderr } = await runProgram(fixture('blocks.js'), { ...hung, args: ['forever'] });
    expect([code, report.findings[0].kind, report.findings[0].resolvedAt]).toEqual([70, 'blocked-loop', undefined]);
    expect(stderr).not.toContain('debugger');
  });

  test.concurrent('resorts to SIGKILL in a native call', async () => {
    const { code, log } = await runProgram(fixture('blocks.js'), { ...hung, args: ['foreverNative'] });
    expect([code, log.findLast(({ finding }) => finding).finding.kind]).toEqual(['SIGKILL', 'blocked-loop']);
  });

  test.concurrent('resorts to SIGKILL when an exit listener never returns', async () => {
    const { code, findings } = await end('stuckExitListener', hung);
    expect([code, findings.map(gist)]).toEqual(['SIGKILL', [WEDGE]]);
  });
});
