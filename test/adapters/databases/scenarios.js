import fc from 'fast-check';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { faultOf, readScenarios } from '../../support/cases.js';
import { Program } from '../../support/program.js';

export const PLAYER = new URL('fixtures/play.js', import.meta.url);

/**
 * Declares a test for each scenario of `file` that matches `only`. They are played side by side, in one process.
 * `start` gives the options of that process, and `script` if it is to load something other than `file`.
 * `expected` may give a scenario another `verdict`, or a `confidence`.
 */
export function testScenarios(file, only, start, expected = () => ({})) {
  const scenarios = readScenarios(file)
    .filter(({ name }) => only.test(name))
    .map((scenario) => ({ ...scenario, ...expected(scenario) }));
  let program;
  beforeAll(async () => {
    const { script = file, env, ...options } = await start();
    program = new Program(PLAYER, {
      ...options,
      args: [script, ...scenarios.map(({ name }) => name)],
      keepAlive: true,
      env: { FUTURELOCK_THRESHOLD: '300ms', ...env },
    });
    // Each test says what is missing.
    await program
      .until(({ findings, stdout }) => !scenarios.some((each) => faultOf(each, { findings, stdout })))
      .catch(() => {});
  });
  afterAll(() => program?.stop());

  test.for(scenarios)('$name: $verdict', (scenario) => {
    expect(faultOf(scenario, program), program.code === undefined ? '' : program.stderr).toBeUndefined();
  });
  test('nothing is warned about', () => expect(program.log.filter(({ event }) => event === 'warning')).toEqual([]));
}

/** Random plans for each of the named libraries of `requests`. */
export function plansOf(requests, ...libraries) {
  const planOf = (library) =>
    fc.array(fc.tuple(fc.constantFrom(...Object.keys(requests[library])), fc.constantFrom('fine', 'failing')), {
      minLength: 4,
      maxLength: 10,
    });
  return Object.fromEntries(libraries.map((library) => [library, planOf(library)]));
}
