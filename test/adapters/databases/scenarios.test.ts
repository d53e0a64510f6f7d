// The verdicts and marked lines of the scenarios are model-labelled.
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { databaseUrl } from '../../support/postgres.js';
import { Program } from '../../support/program.js';
import { faultOf, PLAYER, readScenarios } from './scenarios.js';

const RUNS = [
  { title: 'pg', file: 'pg-hangs.js' },
  { title: 'pg, healthy', file: 'pg-healthy.js' },
  { title: 'pg with callbacks', file: 'pg-callbacks.cjs' },
  { title: 'pg 8.7', file: 'pg-hangs.js', env: { PG: 'pg-8.7' }, only: /Cursor|Stream|Class/ },
  { title: 'knex', file: 'knex.js' },
  { title: 'knex 2', file: 'knex.js', env: { KNEX: 'knex-2' }, only: /ransaction|Builder|streamLoopQueries/ },
  { title: 'sequelize', file: 'sequelize.cjs' },
  { title: 'sequelize 6.12', file: 'sequelize.cjs', env: { SEQUELIZE: 'sequelize-6.12' }, only: /ransaction/ },
];

describe.for(RUNS)('$title', ({ file, env, only = /./ }) => {
  const path = join(import.meta.dirname, 'fixtures', 'scenarios', file);
  const scenarios = readScenarios(path).filter(({ name }) => only.test(name));
  let program;
  beforeAll(async () => {
    program = new Program(PLAYER, {
      args: [path, ...scenarios.map(({ name }) => name)],
      keepAlive: true,
      env: { ...env, DATABASE_URL: await databaseUrl(), FUTURELOCK_THRESHOLD: '300ms' },
    });
    // Each test says what is missing.
    await program
      .until(({ findings, stdout }) => !scenarios.some((each) => faultOf(each, { findings, stdout })))
      .catch(() => {});
  });
  afterAll(() => program.stop());

  test.for(scenarios)('$name: $verdict', (scenario) => {
    expect(faultOf(scenario, program), program.code === undefined ? '' : program.stderr).toBeUndefined();
  });
});
