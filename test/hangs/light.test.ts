/** The same cases at `trace: light`, which sees no awaits. It must name the same lines, and may call any hang a stall. */
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { isHealthy, readCases } from '../support/cases.js';
import { runCase, untilDiagnosed } from './support.js';

const cases = readCases(join(import.meta.dirname, 'cases'))
  .filter(({ trace }) => !trace)
  .map((each) => [each.name, { ...each, trace: 'light', confidence: undefined }]);

describe.concurrent('at trace: light, an unmodified program', () => {
  test.for(cases.filter(([, each]) => !isHealthy(each)))('is diagnosed: %s', ([, expected]) =>
    runCase(expected, (program) => untilDiagnosed(program, { ...expected, verdict: `${expected.verdict}|stall` })),
  );

  test.for(cases.filter(([, each]) => isHealthy(each)))('is never confirmed to hang: %s', ([, expected]) =>
    runCase(expected, async (program) => {
      expect(await program.exit(), program.stderr).toBe(0);
      expect(program.stdout).toMatch(/^done$/m);
      expect(program.findings.filter(({ confidence }) => confidence === 'confirmed')).toEqual([]);
    }),
  );
});
