import { describe, expect, test } from 'vitest';
import { runProgram } from '../../support/program.js';
import { serverVariables } from '../../support/servers.js';
import { testUnchanged } from '../../support/unchanged.js';
import { REQUESTS } from './fixtures/driver.js';
import { REQUESTS as MORE_REQUESTS } from './fixtures/more-drivers.js';
import { plansOf } from './scenarios.js';

describe('pg and its query builders', () => {
  testUnchanged(new URL('fixtures/driver.js', import.meta.url), plansOf(REQUESTS, 'pg', 'knex', 'sequelize'), {
    runs: 8,
    env: () => serverVariables('postgres'),
  });
});

describe('the other drivers', () => {
  const plans = plansOf(MORE_REQUESTS, 'mysql2', 'mariadb', 'postgres', 'ioredis', 'redis');
  testUnchanged(new URL('fixtures/more-drivers.js', import.meta.url), plans, {
    runs: 8,
    env: () => serverVariables('postgres', 'mariadb', 'redis'),
  });
});

test("a driver's objects gain no property, and are collected once dropped", async () => {
  const env = await serverVariables('postgres', 'mariadb', 'redis');
  const play = async (register) => {
    const options = { register, env, nodeArgs: ['--expose-gc'] };
    return JSON.parse((await runProgram(new URL('fixtures/dropped.js', import.meta.url), options)).stdout);
  };
  const [watched, unwatched] = await Promise.all([true, false].map(play));
  expect(watched).toEqual({ alive: [], keys: unwatched.keys });
});
