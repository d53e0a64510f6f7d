import { expect } from 'vitest';
import { SLOW_START, withProgram } from '../support/program.js';

/** Starts a service, and calls `check` once the promise hook has gone to rest in it. */
export function serving(fixture, scenario, check, env) {
  // The load would grow the young space to many times the rest of the heap, and each read has to scan it.
  const options = {
    args: [scenario].flat(),
    nodeArgs: ['--expose-gc', '--max-semi-space-size=2'],
    env: { ...SLOW_START, ...env },
  };
  return withProgram(new URL(`fixtures/${fixture}`, import.meta.url), options, async (program) => {
    const [state] = await program.until(({ stdout }) => /^\{.*\}/.exec(stdout));
    expect(JSON.parse(state)).toEqual({ wasOn: true, isOn: false, isSpeciesKept: true });
    await check(program);
  });
}

export const found = (program, isIt) => program.until(({ findings }) => findings.find(isIt));
