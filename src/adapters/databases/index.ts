import { ioredis } from './ioredis.js';
import { knex } from './knex.js';
import { mariadb } from './mariadb.js';
import { mongodb } from './mongodb.js';
import { mysql2 } from './mysql2.js';
import { earlyNodeRedis, nodeRedis } from './node-redis.js';
import { pgClient } from './pg-client.js';
import { pgPool } from './pg-pool.js';
import { postgresJs } from './postgres-js.js';
import { sequelize } from './sequelize.js';

export const databaseAdapters = [
  pgPool,
  pgClient,
  knex,
  sequelize,
  mysql2,
  mariadb,
  postgresJs,
  ioredis,
  nodeRedis,
  earlyNodeRedis,
  mongodb,
];
