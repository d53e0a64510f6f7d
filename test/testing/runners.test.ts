import { execFileSync } from 'node:child_process';
import { cpSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { beforeAll, describe, expect, test } from 'vitest';
import { scratchFolder } from '../support/app.js';
import { runProgram, withProgram } from '../support/program.js';
import { expectTitlesToHold } from './guarded-suite.js';
import { placesIn } from './support.js';

const fixture = (path: string) => new URL(`fixtures/${path}`, import.meta.url);
const ROOT = join(import.meta.dirname, '../..');
const OPTIONS = { register: false, env: { FUTURELOCK_THRESHOLD: undefined, FUTURELOCK_REPORT: undefined } };
const inJobs = placesIn(fixture('vitest/jobs.ts'));
const inFeatures = placesIn(fixture('vitest/features.test.ts'));

const scratch = scratchFolder('vitest');
const hasVitest5 = parseInt(process.versions.node) >= 22;

/** Two versions of vitest cannot share a node_modules, so this one gets a folder that falls back on the checkout's. */
function installVitest5() {
  const cwd = join(scratch, 'app');
  cpSync(fixture('vitest'), cwd, { recursive: true });
  writeFileSync(join(cwd, 'package.json'), '{ "private": true, "type": "module" }');
  execFileSync('npm', ['install', '--no-audit', '--no-fund', '--prefer-offline', 'vitest@5.1.2'], {
    cwd,
    stdio: 'pipe',
  });
  for (const part of ['dist', 'package.json']) {
    cpSync(join(ROOT, part), join(cwd, 'node_modules/futurelock', part), { recursive: true });
  }
  symlinkSync(join(ROOT, 'node_modules'), join(scratch, 'node_modules'));
  return { cwd, root: cwd };
}

describe.for(hasVitest5 ? [4, 5] : [4])('vitest %i with futurelock/vitest', (version) => {
  let run;
  const resultsOf = (project: string) => run.results.filter((result) => result.project === project);
  const failureOf = (title: string) => run.results.find((result) => result.title === title).failure;

  beforeAll(async () => {
    const args = ['run', '--reporter', './reporter.js'];
    const { cwd, root } = version === 5 ? installVitest5() : { cwd: fixture('vitest'), root: ROOT };
    const vitest = join(root, 'node_modules/vitest/vitest.mjs');
    const { code, stdout, stderr } = await withProgram(vitest, { ...OPTIONS, args, cwd }, (program) =>
      program.exit(110_000).then(() => program),
    );
    run = { code, stderr, ...JSON.parse(stdout) };
  });

  test('exits with 1, and with no error outside the tests', () => {
    expect(run).toMatchObject({ code: 1, unhandled: [] });
  });

  test.each([
    ['forks', 32],
    ['threads', 9],
  ])('fails the right tests in the %s pool', (project, count) => {
    expect(resultsOf(project)).toHaveLength(count);
    expectTitlesToHold(resultsOf(project));
  });

  test.each(['forks', 'threads'])('shows the report at the TypeScript lines in the %s pool', (project) => {
    const { failure, topFrame } = resultsOf(project).find(({ title }) => title === 'hangs on p-queue');
    expect(failure).toMatch(/deadlock \(confirmed\).*p-queue/);
    expect(failure).toMatch(new RegExp(`Holder.*\n *asked at ${inJobs('holder')}`));
    expect(failure).toMatch(new RegExp(`Waiter.*\n *asked at ${inJobs('waiter')}`));
    expect(topFrame).toContain(inJobs('waiter'));
  });

  test("keeps other tests' hangs out of a report", () => {
    for (const { title, failure } of run.results.filter(({ title }) => title.startsWith('hangs'))) {
      expect(failure.match(/\(confirmed\)/g), title).toHaveLength(1);
    }
    expect(failureOf('hangs on p-limit')).toContain('(p-limit)');
    expect(failureOf('hangs on async-mutex')).toContain('(async-mutex)');
  });

  test('fails a stuck beforeAll', () => {
    expect(run.suiteErrors).toEqual([expect.stringContaining(inJobs('waiter'))]);
  });

  test('attaches its best suspicion to a timeout', () => {
    expect(failureOf('times out on a leak')).toMatch(new RegExp(`leak \\(suspected\\).*${inFeatures('leaks')}`, 's'));
    expect(failureOf('times out out of sight')).toContain(inJobs('waiter'));
  });

  test('says where a test that was only slow had got to', () => {
    expect(failureOf('times out on a sleep')).toMatch(new RegExp(`no hang. It was waiting .*${inFeatures('dawdles')}`));
    expect(failureOf('times out in an assertion')).toContain(`no hang. It was waiting at ${inFeatures('ticks')}`);
  });

  test('says nothing of a test that has opted out', () => {
    expect(failureOf('times out, having opted out')).not.toContain('futurelock found');
    expect(failureOf('times out, having opted out late')).not.toContain('futurelock found');
  });

  test('says what toDeadlock expected, and what happened', () => {
    expect(failureOf('fails when it finishes')).toContain('Expected the function to hang, but it finished.');
    expect(failureOf('fails on another kind')).toMatch(/to hang as 'leak', but it hung like this:\s+deadlock/);
    expect(failureOf('fails when negated')).toMatch(/not to hang, but it hung like this:\s+deadlock/);
  });

  test('warns of a hazard, or fails on it if asked', () => {
    expect(run.stderr.match(/futurelock: hazard .*/g)).toEqual([expect.stringContaining('(lock-order)')]);
    expect(run.stderr).toContain('Test: passes with a warning');
    expect(failureOf('fails on a hazard')).toContain('hazard (lock-order): Mutex 1 and mutex 2');
  });
});

describe('node --test with futurelock/testing', () => {
  const sample = fixture('node-test/sample.test.js');
  const at = placesIn(sample);
  let run;
  const failureOf = (title: string) => run.results.find((result) => result.title === title).failure;

  beforeAll(async () => {
    const nodeArgs = ['--test', '--test-reporter', fileURLToPath(fixture('node-test/reporter.js'))];
    const { code, stdout } = await runProgram(sample, { ...OPTIONS, nodeArgs });
    run = { code, results: JSON.parse(stdout) };
  });

  test('fails the right tests, runs those after them, and exits with 1', () => {
    expect(run.results).toHaveLength(8);
    expectTitlesToHold(run.results);
    expect(run.code).toBe(1);
  });

  test.each([
    ['hangs on p-queue', 'deadlock (confirmed)', 'waiter'],
    ['hangs while the loop is alive', 'deadlock (confirmed)', 'waiter'],
    ['hangs on a leak', 'leak (confirmed)', 'leaks'],
    ['hangs on a suspicion', 'leak (suspected)', 'leaks'],
    ['hangs on an empty channel', 'stall (confirmed)', 'starves'],
  ])('reports what %s', (title, verdict, marker) => {
    expect(failureOf(title)).toContain(verdict);
    expect(failureOf(title)).toContain(at(marker));
  });
});
