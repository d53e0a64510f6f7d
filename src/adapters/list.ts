import type { Adapter } from './adapter.js';
import { databaseAdapters } from './databases/index.js';
import { ioAdapters } from './io/index.js';
import { lockAdapters } from './locks/index.js';
import { pendingAdapters } from './pending/index.js';

export const adapters: readonly Adapter[] = [...lockAdapters, ...databaseAdapters, ...ioAdapters, ...pendingAdapters];
