import type { Adapter } from '../adapter.js';
import { express, router } from './express.js';
import { fastify } from './fastify.js';
import { koaCompose } from './koa.js';

/** These record no holds. They say where a request has got to. */
export const pendingAdapters: readonly Adapter[] = [express, router, fastify, koaCompose];
