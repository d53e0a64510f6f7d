import { expect } from 'vitest';
import { faultOf, isHealthy, KEEP_ALIVE } from '../support/cases.js';
import { databaseUrl } from '../support/postgres.js';
import { withProgram } from '../support/program.js';

/** Resolves with `use(program)`, for the program of a case. */
export async function runCase(expected, use) {
  const env = {
    FUTURELOCK_THRESHOLD: '300ms',
    FUTURELOCK_TRACE: expected.trace,
    DATABASE_URL: expected.needsDatabase ? await databaseUrl() : undefined,
  };
  return withProgram(expected.file, { env, nodeArgs: isHealthy(expected) ? [] : ['--import', KEEP_ALIVE] }, use);
}

export function untilDiagnosed(program, expected) {
  return program
    .until(() => !faultOf(expected, program))
    .catch((error) => expect.fail(`${faultOf(expected, program)}\n${error.message}`));
}
