/** Which route and handler a request has reached, read from what each framework keeps for it. */
import { variablesOf } from './functions.js';
import { itemsOf, peek, peekObject, peekString, peekSymbol } from './peek.js';

export interface Route {
  pattern?: string;
  /** Candidates for the function that has the request, likeliest first. */
  handlers?: unknown[];
  /** What they are, if not the route's handler. */
  entered?: string;
}

/** The fields by which a search of the heap finds Fastify's request and Koa's context. */
export const MARKS_OF_WRAPPERS = ['raw', 'originalUrl'];

export function expressRouteOf(request: object): Route | undefined {
  const route = peekObject(request, 'route');
  if (route) {
    const method = peekString(request, 'method')?.toLowerCase();
    const layers = itemsOf(peek(route, 'stack')).filter((layer) => (peek(layer, 'method') ?? method) === method);
    // `baseUrl` is left out: it is the path as it was sent, with the values of the mount's parameters.
    return { pattern: peekString(route, 'path'), handlers: layers.map((layer) => peek(layer, 'handle')).reverse() };
  }
  return undefined;
}

/** The middleware that an Express router last called, which its `next` remembers. Costs about 0.3 ms. */
export function expressMiddlewareOf(request: object): Route | undefined {
  const variables = variablesOf(peek(request, 'next'));
  const position = variables.get('idx');
  const layer = typeof position === 'number' ? peekObject(variables.get('stack'), position - 1) : undefined;
  return layer && !peek(layer, 'route') ? { handlers: [peek(layer, 'handle')], entered: 'middleware' } : undefined;
}

/** For Fastify's request or Koa's context, which only a walk of the heap finds: Node's request, and its route. */
export function wrappedRouteOf(wrapper: object): [request: object, route: Route] | undefined {
  const context = peekSymbol(wrapper, 'fastify.context');
  const raw = context ? peekObject(wrapper, 'raw') : undefined;
  if (raw) return [raw, { pattern: peekString(context, 'config', 'url'), handlers: [peek(context, 'handler')] }];

  const request = peekObject(wrapper, 'req');
  const middleware = request ? itemsOf(peek(wrapper, 'app', 'middleware')) : [];
  if (!request || middleware.length === 0 || peek(wrapper, 'request', 'ctx') !== wrapper) return undefined;
  const pattern = peekString(wrapper, '_matchedRoute');
  const layer = itemsOf(peek(wrapper, 'matched')).findLast((matched) => peek(matched, 'path') === pattern);
  // Koa keeps no note of how far a request has come, so with several middleware none is named.
  const handlers = layer ? itemsOf(peek(layer, 'stack')).reverse() : middleware.length === 1 ? middleware : [];
  return [request, { pattern, handlers }];
}
