/** Cases, run side by side. Each must get exactly its own finding, or none. */
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { isHealthy, readCases, verdicts } from '../../support/cases.js';
import { runProgram, withProgram } from '../../support/program.js';

const TOGETHER = new URL('fixtures/together.js', import.meta.url);
const programs = readCases(join(import.meta.dirname, 'fixtures/programs'));

function optionsFor(chosen, trace) {
  return { args: chosen.map(({ file }) => file), env: { FUTURELOCK_THRESHOLD: '300ms', FUTURELOCK_TRACE: trace } };
}

describe.concurrent.for(['resources', 'all'])('under trace: %s', (trace) => {
  const covered = programs.filter((program) => trace === 'all' || !program.trace);

  test('each hang is one futurelock, with the lines of its holder and its waiter', async () => {
    const hanging = covered.filter((program) => !isHealthy(program));
    await withProgram(TOGETHER, { ...optionsFor(hanging, trace), keepAlive: true }, async (running) => {
      const findingsOf = (program) =>
        verdicts(running, program).filter(({ holders, waiters }) => [...holders, ...waiters].some(Boolean));
      const isDiagnosed = (program) => findingsOf(program).some(({ kind }) => kind !== 'stall');
      const left = [...hanging];
      await running
        .until(() => {
          while (left.length > 0 && isDiagnosed(left[0])) left.shift();
          return left.length === 0;
        }, 45_000)
        .catch(() => {});

      for (const program of hanging) {
        expect.soft(findingsOf(program), program.name).toEqual([
          {
            kind: 'futurelock',
            // Anyone who has a stream may yet read it.
            confidence: 'suspected',
            holders: expect.arrayContaining([expect.toBeOneOf(program.holders)]),
            waiters: expect.arrayContaining([expect.toBeOneOf(program.waiters)]),
          },
        ]);
      }
      expect(running.findings.filter(({ resolvedAt }) => !resolvedAt)).toHaveLength(hanging.length);
      expect(running.stdout).toBe('');
    });
  });

  test('the healthy programs finish, and none is suspected of more than a stall', async () => {
    const healthy = covered.filter(isHealthy);
    const { code, stdout, stderr, findings } = await runProgram(TOGETHER, optionsFor(healthy, trace));
    expect(findings.filter(({ kind, resolvedAt }) => kind !== 'stall' || !resolvedAt)).toEqual([]);
    expect(code, stderr).toBe(0);
    expect(stdout.match(/^done/gm)).toHaveLength(healthy.length);
  });
});
