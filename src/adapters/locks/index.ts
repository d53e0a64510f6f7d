import { asyncLock } from './async-lock.js';
import { asyncMutex } from './async-mutex.js';
import { asyncSema } from './async-sema.js';
import { fastq } from './fastq.js';
import { genericPool } from './generic-pool.js';
import { pLimit } from './p-limit.js';
import { pQueue } from './p-queue.js';
import { tarn } from './tarn.js';

export const lockAdapters = [pQueue, pLimit, asyncMutex, asyncLock, asyncSema, fastq, genericPool, tarn];
