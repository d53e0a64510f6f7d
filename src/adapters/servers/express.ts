/** Express calls every middleware and handler through a layer. Since version 5, its router is a package of its own. */
import { captureSite, type Stack } from '../../core/call-site.js';
import { type AnyFunction, observed, observeMethod } from '../../core/patch.js';
import { TokenBucket } from '../../core/site-budget.js';
import { elapsed } from '../../core/timers.js';
import { noteEntered, privateField } from '../../record/index.js';
import type { FileAdapter, Files, LibraryAdapter } from '../adapter.js';

interface Layer {
  handle: { length: number };
  /** Only a route's own layers have it, though it may be undefined. */
  method?: string;
}

interface Request {
  baseUrl?: string;
  route?: { path?: unknown };
  /** Each router that a request enters has a function of its own here. */
  next?: unknown;
}

/** How a layer was added. */
interface Addition {
  /** The pattern that `use` was given, without a last slash. Express keeps only what it matches. */
  mountPath: string;
  stack: Stack | undefined;
}

/** A router that a request is in. */
interface Level {
  next: unknown;
  /** The patterns at which it is mounted, joined. */
  prefix: string;
  /** The same for whatever its latest layer calls. */
  innerPrefix: string;
  outer: Level | undefined;
}

const ERROR_HANDLER_ARITY = 4;
const SITE_DEPTH = 10;
/** Some programs build a router for each request. */
const sites = new TokenBucket(2048, 0.02);
const additions = privateField<Addition>();
const levels = privateField<Level>();

export const express: LibraryAdapter = {
  name: 'express',
  versions: { from: '4.0.0', below: '6.0.0' },
  isOftenIncidental: true,
  files: (version): Files =>
    version.startsWith('4.') ? { 'lib/router/layer.js': LAYER } : { 'lib/express.js': { patch: () => undefined } },
};

const LAYER: FileAdapter = {
  patch(Layer: AnyFunction) {
    const isOld = 'handle_request' in Layer.prototype;
    watch(Layer.prototype, isOld ? 'handle_request' : 'handleRequest', false);
    watch(Layer.prototype, isOld ? 'handle_error' : 'handleError', true);
    return new Proxy(Layer, {
      construct: observed(Reflect.construct, { after: (_, [, args], layer, entry) => noteAdded(layer, args, entry) }),
      apply: observed(Reflect.apply, { after: (_, [, , args], layer, entry) => noteAdded(layer, args, entry) }),
    });
  },
};

export const router: LibraryAdapter = {
  name: 'router',
  versions: { from: '1.0.0', below: '3.0.0' },
  isOftenIncidental: true,
  files: { 'lib/layer.js': LAYER },
};

function noteAdded(layer: object | undefined, [path, options]: unknown[], entry: AnyFunction): void {
  if (!layer) return;
  const isMount = (options as { end?: boolean } | undefined)?.end === false;
  const mountPath = !isMount ? '' : typeof path === 'string' ? withoutLastSlash(path) : '/…';
  const stack = sites.take(elapsed()) ? captureSite(SITE_DEPTH, entry).frames : undefined;
  additions.set(layer, { mountPath, stack });
}

function withoutLastSlash(path: string): string {
  return path.endsWith('/') ? path.slice(0, -1) : path;
}

function watch(prototype: object, method: string, isForErrors: boolean): void {
  observeMethod(prototype, method, {
    before(layer: Layer, args) {
      const request = args[isForErrors ? 1 : 0];
      // A layer passes over what is not meant for its function.
      const isEntered = (layer.handle.length === ERROR_HANDLER_ARITY) === isForErrors;
      if (typeof request === 'object' && request && isEntered) enter(request, layer, isForErrors);
    },
  });
}

function enter(request: Request, layer: Layer, isForErrors: boolean): void {
  const { mountPath = '', stack } = additions.get(layer) ?? {};
  const prefix = followMounts(request, mountPath);
  const path = 'method' in layer ? request.route?.path : undefined;
  const route = typeof path !== 'string' ? undefined : path === '/' ? prefix || path : prefix + path;
  const role = isForErrors ? 'error handler' : 'method' in layer ? 'handler' : 'middleware';
  noteEntered(request, layer.handle, role, route, stack);
}

/** Gives the prefix of the router that the request is in now. */
function followMounts(request: Request, mountPath: string): string {
  const latest = levels.get(request);
  if (!latest && !mountPath) return '';
  let level = latest;
  while (level && level.next !== request.next) level = level.outer;
  if (!level) {
    const prefix = (request.baseUrl && latest?.innerPrefix) || '';
    level = { next: request.next, prefix, innerPrefix: prefix, outer: latest };
  }
  level.innerPrefix = level.prefix + mountPath;
  levels.set(request, level);
  return level.prefix;
}
