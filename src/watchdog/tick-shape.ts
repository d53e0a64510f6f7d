import { executionAsyncResource } from 'node:async_hooks';
import { shared } from '../core/shared.js';

/**
 * Before Node 24, a full garbage collection that finds no `nextTick` pending discards the shape of a tick's object, and
 * every later `nextTick` is five times slower: a fifth of an HTTP server's time. What we allocate at start-up can bring
 * such a collection on, so one tick's object is kept.
 */
export function keepTickShape(): void {
  if (parseInt(process.versions.node) < 24) process.nextTick(() => shared('tick', executionAsyncResource));
}
