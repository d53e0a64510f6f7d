/** Runs every program under cases/, unmodified, under `futurelock/register`. ../support/cases.js describes their format. */
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { faultOf, isHealthy, readCases } from '../support/cases.js';
import { runCase, untilDiagnosed } from './support.js';

/** Some healthy programs cannot be told from a hang at the threshold. */
const MAX_WRONGLY_SUSPECTED = 0.15;

const cases = readCases(join(import.meta.dirname, 'cases'));
const titled = (chosen) => chosen.map((each) => [each.name, each]);
const isHandOff = ({ name }) => name.startsWith('handoffs');

describe.concurrent('an unmodified program', () => {
  test.for(titled(cases.filter((each) => !isHealthy(each))))('is diagnosed: %s', ([, expected]) =>
    runCase(expected, async (program) => {
      await untilDiagnosed(program, expected);
      if (expected.keepsLoopAlive) return;

      program.child.stdin.end();
      const code = await program.exit(3000).catch(() => expect.fail('It did not end. Does it need `// loop: alive`?'));
      // A script that awaits nothing at its top level has finished, and may keep its 0. Node's own 13 must never remain.
      expect([0, 70]).toContain(code);
      expect(faultOf({ ...expected, confidence: 'confirmed' }, program)).toBeUndefined();
    }),
  );

  test.for(titled(cases.filter(isHealthy)))('raises no alarm: %s', ([, expected]) =>
    runCase(expected, async (program) => {
      expect(await program.exit(), program.stderr).toBe(0);
      expect(faultOf(expected, program)).toBeUndefined();
      if (!isHandOff(expected)) return;
      // A guard that was handed on cannot be told from a cycle, so the report has to say what may yet end it.
      for (const { summary, unknown } of program.findings.filter(({ kind }) => kind !== 'stall')) {
        expect(`${summary} ${unknown[0]}`).toMatch(/handed on|A timer/);
      }
    }),
  );
});

test('few of the healthy programs are allowed a suspicion', () => {
  const healthy = cases.filter((each) => isHealthy(each) && !isHandOff(each));
  const allowed = healthy.filter(({ verdict }) => verdict === 'unconfirmed').map(({ name }) => name);
  expect(allowed.length, allowed.join()).toBeLessThanOrEqual(healthy.length * MAX_WRONGLY_SUSPECTED);
});
