import type { Adapter } from './adapter.js';

export const adapters: readonly Adapter[] = [];
