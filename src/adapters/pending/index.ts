import type { Adapter } from '../adapter.js';
import { express, router } from './express.js';
import { fastify } from './fastify.js';
import { koaCompose } from './koa.js';
import { nodeAdapters } from './node.js';
import { syncChildren } from './sync-children.js';

/** These record no holds. They say where a request has got to, and which line opened a handle. */
export const pendingAdapters: readonly Adapter[] = [
  express,
  router,
  fastify,
  koaCompose,
  syncChildren,
  ...nodeAdapters,
];
