import { knex } from './knex.js';
import { pgClient } from './pg-client.js';
import { pgPool } from './pg-pool.js';
import { sequelize } from './sequelize.js';

export const databaseAdapters = [pgPool, pgClient, knex, sequelize];
