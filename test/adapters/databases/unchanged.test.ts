import { describe } from 'vitest';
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

describe.runIf(process.env.ALL_CASES)('the other drivers', () => {
  const plans = plansOf(MORE_REQUESTS, 'mysql2', 'postgres', 'ioredis', 'redis');
  testUnchanged(new URL('fixtures/more-drivers.js', import.meta.url), plans, {
    runs: 8,
    env: () => serverVariables('postgres', 'mariadb', 'redis'),
  });
});
