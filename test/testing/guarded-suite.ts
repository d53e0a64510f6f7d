/** What every runner must make of fixtures/runners, in a checkout or from an installed package. */
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { beforeAll, expect, test } from 'vitest';
import { databaseUrl } from '../support/postgres.js';
import { withProgram } from '../support/program.js';
import { placesIn } from './support.js';

export interface Result {
  title: string;
  failure?: string;
}

/** `script` and `options` are those of `withProgram`, and `parse` reads what the runner has printed. */
export interface Launch {
  script: string;
  options: { cwd: string; args?: string[]; nodeArgs?: string[]; node?: string };
  parse(stdout: string): Result[];
}

export const SAMPLES = join(import.meta.dirname, 'fixtures/runners');
const ENV = { FUTURELOCK_THRESHOLD: undefined, FUTURELOCK_REPORT: undefined, NO_COLOR: '1' };
const at = placesIn(pathToFileURL(join(SAMPLES, 'suite.cjs')));
const inFeatures = placesIn(pathToFileURL(join(SAMPLES, 'jest-features.spec.ts')));

export function jest(modules: string, cwd: string, ...args: string[]): Launch {
  return {
    script: join(modules, 'jest/bin/jest.js'),
    options: { cwd, args: [...args, '--json', '--no-watchman'] },
    parse: (stdout) =>
      JSON.parse(stdout)
        .testResults.flatMap(({ assertionResults }) => assertionResults)
        .map(({ title, failureMessages }) => ({ title, failure: failureMessages[0] })),
  };
}

export function mocha(modules: string, cwd: string, setUp: string, ...args: string[]): Launch {
  return {
    script: join(modules, 'mocha/bin/mocha.js'),
    options: { cwd, args: ['--require', setUp, '--reporter', 'json', '--timeout', '20s', ...args, 'mocha.spec.cjs'] },
    parse(stdout) {
      const { passes, failures } = JSON.parse(stdout);
      // A hook's failure is named after the hook, and after the test that it ran for.
      return [...passes, ...failures].map(({ title, err }) => ({
        title: /for "(.*)"$/.exec(title)?.[1] ?? title,
        failure: err.stack,
      }));
    },
  };
}

export function nodeTest(cwd: string): Launch {
  const reporter = join(import.meta.dirname, 'fixtures/node-test/reporter.js');
  const nodeArgs = ['--import', 'futurelock/node-test', '--test', '--test-reporter', reporter];
  return { script: 'node.spec.cjs', options: { cwd, nodeArgs }, parse: JSON.parse };
}

/** Each sample's title begins with what must become of it. */
export function expectTitlesToHold(results: Result[]) {
  for (const { title, failure } of results) {
    if (title.startsWith('passes')) expect(failure, title).toBeUndefined();
    else if (title.startsWith('hangs')) expect(failure, title).toMatch(/^HangError: /);
    else if (title.startsWith('times out'))
      expect(failure, title).toMatch(/^\w*Error: .*(time(d )?out|STACK_TRACE_ERROR)/i);
    else expect(failure, title).toBeDefined();
  }
}

/** Runs the samples before the tests of the present suite. With `lingers`, the last of them leaves an interval. */
function runSamples(launch: () => Launch, { lingers = false, withDatabase = false }) {
  const run = { results: [] as Result[], stderr: '', hasFailed: false };
  beforeAll(async () => {
    const { script, options, parse } = launch();
    const SAMPLE_DATABASE_URL = withDatabase ? await databaseUrl() : undefined;
    const env = { ...ENV, SAMPLE_DATABASE_URL, LEAVE_INTERVAL: lingers ? '1' : undefined };
    await withProgram(script, { ...options, env, register: false }, async (program) => {
      if (lingers) await program.until(({ stderr }) => stderr.includes(at('lingers')), 110_000);
      else run.hasFailed = (await program.exit(110_000)) > 0;
      run.stderr = program.stderr;
      if (!lingers) run.results = parse(program.stdout);
    });
  });
  return { run, failureOf: (title: string) => run.results.find((result) => result.title === title)?.failure };
}

export function testGuarding(launch: () => Launch, { withJestFeatures = false, withDatabase = false } = {}) {
  const { run, failureOf } = runSamples(launch, { withDatabase });

  test('fails the right tests, runs those after them, and exits', () => {
    expect(run.results).toHaveLength(15 + (withJestFeatures ? 11 : 0) + (withDatabase ? 1 : 0));
    expectTitlesToHold(run.results);
    expect(run.hasFailed).toBe(true);
    expect(run.stderr).not.toMatch(/^futurelock: /m);
  });

  test.each(['hangs on p-queue', 'hangs before done', 'hangs in its hook'])('shows the lines when it %s', (title) => {
    expect(failureOf(title)).toMatch(/deadlock \(confirmed\).*p-queue/);
    expect(failureOf(title)).toMatch(new RegExp(`Holder.*\n *asked at ${at('holder')}`));
    expect(failureOf(title)).toMatch(new RegExp(`Waiter.*\n *asked at ${at('waiter')}`));
  });

  test("passes a test's own error on", () => {
    expect(failureOf('fails by itself')).toMatch(/^RangeError: its own error/);
  });

  test('says where a test that timed out was waiting, and for what', () => {
    expect(failureOf('times out on an event')).toMatch(new RegExp(`"warm".*${at('listens')}`, 's'));
    expect(failureOf('times out on a leak')).toMatch(new RegExp(`leak \\(suspected\\).*${at('leaks')}`, 's'));
  });

  test.runIf(withJestFeatures)('shows the lines of TypeScript, and notices fake timers', () => {
    expect(failureOf('hangs in TypeScript')).toMatch(new RegExp(`Holder.*\n *asked at ${inFeatures('holder')}`));
    expect(failureOf('hangs in TypeScript')).toMatch(new RegExp(`Waiter.*\n *asked at ${inFeatures('waiter')}`));
    expect(failureOf('times out on a fake timer')).toContain(
      'The clock is fake and nothing is moving it, with 1 fake timer',
    );
  });
}

/** `launch` should pick only the sample that leaves an interval. */
export function testLingering(launch: () => Launch) {
  const { run } = runSamples(launch, { lingers: true });

  test('says what keeps the run alive, and which test made that', () => {
    expect(run.stderr).toMatch(/futurelock: the tests are over/);
    expect(run.stderr).toMatch(/interval.*samples.*passes, and leaves an interval/s);
  });
}
