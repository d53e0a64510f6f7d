/** Every adapter. To cover a library, write its adapter and add it here. */
import type { BuiltinAdapter, LibraryAdapter } from './adapter.js';
import { ioredis } from './databases/ioredis.js';
import { knex } from './databases/knex.js';
import { mariadb } from './databases/mariadb.js';
import { mongodb } from './databases/mongodb.js';
import { mysql2 } from './databases/mysql2.js';
import { earlyNodeRedis, nodeRedis } from './databases/node-redis.js';
import { pgClient } from './databases/pg-client.js';
import { pgPool } from './databases/pg-pool.js';
import { postgresJs } from './databases/postgres-js.js';
import { sequelize } from './databases/sequelize.js';
import { childProcess } from './io/child-process.js';
import { fs, net } from './io/handles.js';
import { http } from './io/http-agent.js';
import { cryptoStreams, streams } from './io/streams.js';
import { undici } from './io/undici.js';
import { asyncQueues } from './locks/async.js';
import { asyncLock } from './locks/async-lock.js';
import { asyncMutex } from './locks/async-mutex.js';
import { asyncSema } from './locks/async-sema.js';
import { fastq } from './locks/fastq.js';
import { genericPool } from './locks/generic-pool.js';
import { pLimit } from './locks/p-limit.js';
import { pQueue } from './locks/p-queue.js';
import { tarn } from './locks/tarn.js';
import { express, router } from './servers/express.js';
import { fastify } from './servers/fastify.js';
import { koaCompose } from './servers/koa.js';
import { nest } from './servers/nest.js';
import { next } from './servers/next.js';
import { bullmq } from './workers/bullmq.js';
import { piscina, tinypool } from './workers/thread-pools.js';

/** By the package's name. Each is behind a function, so that its module runs only in a program that loads the library. */
export const libraryAdapters = new Map<string, () => LibraryAdapter>([
  ['p-queue', () => pQueue],
  ['p-limit', () => pLimit],
  ['async-mutex', () => asyncMutex],
  ['async-lock', () => asyncLock],
  ['async-sema', () => asyncSema],
  ['async', () => asyncQueues],
  ['fastq', () => fastq],
  ['generic-pool', () => genericPool],
  ['tarn', () => tarn],
  ['pg-pool', () => pgPool],
  ['pg', () => pgClient],
  ['knex', () => knex],
  ['sequelize', () => sequelize],
  ['mysql2', () => mysql2],
  ['mariadb', () => mariadb],
  ['postgres', () => postgresJs],
  ['ioredis', () => ioredis],
  ['@redis/client', () => nodeRedis],
  ['@node-redis/client', () => earlyNodeRedis],
  ['mongodb', () => mongodb],
  ['undici', () => undici],
  ['express', () => express],
  ['router', () => router],
  ['fastify', () => fastify],
  ['koa-compose', () => koaCompose],
  ['@nestjs/core', () => nest],
  ['next', () => next],
  ['bullmq', () => bullmq],
  ['piscina', () => piscina],
  ['tinypool', () => tinypool],
]);

/** Other packages that do a part of those libraries' work, and whose timers are theirs. */
export const LIBRARY_PARTS = ['sequelize-pool'];

export function builtinAdapters(): BuiltinAdapter[] {
  return [http, childProcess, streams, cryptoStreams, net, fs];
}
