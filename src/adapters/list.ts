import type { Adapter } from './adapter.js';
import { databaseAdapters } from './databases/index.js';
import { ioAdapters } from './io/index.js';
import { lockAdapters } from './locks/index.js';
import { pendingAdapters } from './pending/index.js';
import { nest } from './servers/nest.js';
import { next } from './servers/next.js';
import { bullmq } from './workers/bullmq.js';
import { piscina, tinypool } from './workers/thread-pools.js';

export const adapters: readonly Adapter[] = [
  ...lockAdapters,
  ...databaseAdapters,
  ...ioAdapters,
  ...pendingAdapters,
  nest,
  next,
  bullmq,
  piscina,
  tinypool,
];
