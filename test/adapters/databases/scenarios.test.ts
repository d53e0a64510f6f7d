import { join } from 'node:path';
import { describe } from 'vitest';
import { serverVariables } from '../../support/servers.js';
import { testScenarios } from './scenarios.js';

const RUNS = [
  { title: 'pg', file: 'pg-hangs.js' },
  { title: 'pg, healthy', file: 'pg-healthy.js' },
  { title: 'pg with callbacks', file: 'pg-callbacks.cjs' },
  { title: 'knex', file: 'knex.js' },
  { title: 'sequelize', file: 'sequelize.cjs' },
  { title: 'postgres.js', file: 'postgres-js.js', only: /^(?!.*Version3)/ },
  { title: 'mysql2', file: 'mysql2.js', server: 'mariadb' },
  { title: 'ioredis and node-redis', file: 'redis.js', server: 'redis' },
  { title: 'mariadb', file: 'mariadb.js', server: 'mariadb' },
  { title: 'pg 8.7', file: 'pg-hangs.js', env: { PG: 'pg-8.7' }, only: /Cursor|Stream|Class/ },
  { title: 'knex 2', file: 'knex.js', env: { KNEX: 'knex-2' }, only: /ransaction|Builder|streamLoopQueries/ },
  { title: 'sequelize 6.12', file: 'sequelize.cjs', env: { SEQUELIZE: 'sequelize-6.12' }, only: /ransaction/ },
  { title: 'postgres.js 3', file: 'postgres-js.js', env: { POSTGRES: 'postgres-3' }, only: /^(?!.*Version4)/ },
  // Its streams close before they have been read, watched or not.
  {
    title: 'mysql2 3.0',
    file: 'mysql2.js',
    server: 'mariadb',
    env: { MYSQL2: 'mysql2-3.0' },
    only: /^(?!.*SlowlyRead)/,
  },
  {
    title: 'ioredis 5, node-redis 4',
    file: 'redis.js',
    server: 'redis',
    env: { IOREDIS: 'ioredis-5', REDIS: 'redis-4' },
  },
  {
    title: 'node-redis 4.0',
    file: 'redis.js',
    server: 'redis',
    env: { REDIS: 'redis-4.0' },
    only: /^(nodeRedis|consumers)/,
  },
];

describe.concurrent.for(RUNS)('$title', ({ file, server, env, only = /./ }) => {
  testScenarios(join(import.meta.dirname, 'fixtures', 'scenarios', file), only, async () => ({
    env: { ...env, ...(await serverVariables(server ?? 'postgres')) },
  }));
});

/** A cycle through a guard is confirmed at once only if the program has no other work, so these are played alone. */
const ALONE = [
  { file: 'pg-hangs.js', name: 'poolHasListenersForMetrics' },
  { file: 'postgres-js.js', name: 'outerSqlInsideBegin' },
  { file: 'knex.js', name: 'unmanagedTransactionForgetsTransacting' },
  { file: 'sequelize.cjs', name: 'hookForgetsTheTransaction' },
  { file: 'mysql2.js', name: 'executeInsideTransaction', server: 'mariadb' },
];

describe.concurrent.for(ALONE)('confirmed in $file', ({ file, name, server }) => {
  const start = async () => ({ env: await serverVariables(server ?? 'postgres') });
  testScenarios(join(import.meta.dirname, 'fixtures', 'scenarios', file), new RegExp(`^${name}$`), start, () => ({
    confidence: 'confirmed',
  }));
});
