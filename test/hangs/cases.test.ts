/**
 * Runs every program under cases/, unmodified, under `futurelock/register`. A program's header says what to expect:
 *
 * - `// expect: KIND`, with alternatives joined by `|`. Its holder's and waiter's lines end in `<- holder`, `<- waiter`.
 * - `// expect: clean`: it prints `done`, nothing is ever confirmed, and whatever was suspected is resolved.
 * - `// confidence: confirmed`, if that must be reached while the program is still running.
 * - `// trace: all`, if it needs that setting.
 *
 * The verdicts and marks are model-labelled.
 */
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { readCase, verdicts } from '../support/cases.js';
import { databaseUrl } from '../support/postgres.js';
import { withProgram } from '../support/program.js';

const CASES = join(import.meta.dirname, 'cases');
/** Keeps the event loop turning, as a server would, until the test closes stdin. */
const KEEP_ALIVE =
  'data:text/javascript,import{isMainThread as m}from"node:worker_threads";if(m)process.stdin.resume()';
/** A program that is still there after this long has timers or sockets of its own. */
const DRAIN_MS = 700;
/** Some healthy programs cannot be told from a hang at the threshold. */
const MAX_WRONGLY_SUSPECTED = 0.15;

async function environmentOf({ trace, needsDatabase }) {
  return {
    FUTURELOCK_THRESHOLD: '300ms',
    FUTURELOCK_TRACE: trace,
    DATABASE_URL: needsDatabase ? await databaseUrl() : undefined,
  };
}

function isRight(verdict, expected) {
  const names = (role) => expected[role].length === 0 || verdict[role].some((line) => expected[role].includes(line));
  return (
    expected.kinds.includes(verdict.kind) &&
    verdict.confidence === (expected.confidence ?? verdict.confidence) &&
    names('holders') &&
    names('waiters')
  );
}

const cases = readdirSync(CASES, { recursive: true })
  // Each costs a process, and `npm test` has three minutes. `npm run test:nodes` runs them all.
  .filter((name) => import.meta.env.MODE !== 'quick' || !/^(styles|handoffs)/.test(name))
  .filter((name) => /\.[cm]js$/.test(name))
  .map((name) => readCase(CASES, name));
const healthy = cases.filter(({ kinds }) => kinds[0] === 'clean');
const hanging = cases.filter((each) => !healthy.includes(each));
const wronglySuspected = [];

describe.concurrent('an unmodified program', () => {
  test.for(hanging.map((each) => [each.name, each]))('is diagnosed: %s', async ([, expected]) => {
    const options = { nodeArgs: ['--import', KEEP_ALIVE], env: await environmentOf(expected) };
    await withProgram(expected.file, options, async (program) => {
      const has = (wanted) => verdicts(program, wanted).some((verdict) => isRight(verdict, wanted));
      const got = () => `wanted ${JSON.stringify(expected)}\ngot ${JSON.stringify(verdicts(program, expected))}`;
      await program.until(() => has(expected), 15_000).catch((error) => expect.fail(`${got()}\n${error.message}`));

      program.child.stdin.end();
      const code = await program.exit(DRAIN_MS).catch(() => undefined);
      if (code === undefined) return;
      expect(code).not.toBe(0);
      expect(has({ ...expected, confidence: 'confirmed' }), got()).toBe(true);
    });
  });

  test.for(healthy.map((each) => [each.name, each]))('raises no alarm: %s', async ([, expected]) => {
    await withProgram(expected.file, { env: await environmentOf(expected) }, async (program) => {
      expect(await program.exit(), program.stderr).toBe(0);
      expect(program.stdout).toMatch(/^done$/m);
      expect(program.findings.filter(({ confidence }) => confidence === 'confirmed')).toEqual([]);
      expect(verdicts(program, expected)).toEqual([]);
      const suspicions = program.findings.filter(({ kind }) => kind !== 'stall');
      if (!expected.name.startsWith('handoffs'))
        return void (suspicions.length > 0 && wronglySuspected.push(expected.name));
      // A guard that was handed on cannot be told from a cycle, so the report has to say what may yet end it.
      for (const { summary, unknown } of suspicions) expect(`${summary} ${unknown[0]}`).toMatch(/handed on|A timer/);
    });
  });
});

test('few of the healthy programs were suspected on the way', () => {
  const counted = healthy.filter(({ name }) => !name.startsWith('handoffs'));
  expect(wronglySuspected.length, wronglySuspected.join()).toBeLessThanOrEqual(counted.length * MAX_WRONGLY_SUSPECTED);
});
