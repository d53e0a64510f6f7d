/** Inbound requests whose responses have not ended, their routes, and the `close()` calls that wait for them. */
import { isLibraryFile, type Stack } from '../core/stack.js';
import type { CloseFact, ConnectionFact, RequestFact } from '../snapshot/facts.js';
import { Locator, variablesOf } from './functions.js';
import { isObject, itemsOf, listenersOf, peek, peekNumber, peekObject, peekString, peekSymbol, view } from './peek.js';
import type { ProgramText } from './program-text.js';
import { addressOf, endpointOf, handleOf, headerOf, localAddressOf, methodOf, serverOf, serversOf } from './sockets.js';
import { isPiped, troubleNear } from './streams.js';

export interface OpenResponse {
  /** For an HTTP/2 stream that was not handed to a `request` listener, both are the stream. */
  request: object;
  response: object;
  server: object;
}

const HTTP2_HEADERS_SENT = 0x4;

/** Which route and handler a request has reached, by what its framework keeps for it. */
export interface Route {
  pattern?: string;
  /** Candidates for the function that has the request, likeliest first. */
  handlers?: unknown[];
  /** What they are, if not the route's handler. */
  entered?: string;
  /** Where the handler was added, if that was recorded. */
  addedAt?: Stack;
}

/** The fields by which a search of the heap finds Fastify's request and Koa's context. */
export const MARKS_OF_WRAPPERS = ['raw', 'originalUrl'];

type DescribeRequest = (open: OpenResponse) => RequestFact;

/** Upgraded connections have none. */
export function openResponses(handles: readonly object[]): OpenResponse[] {
  return handles.flatMap(openResponsesOn);
}

function openResponsesOn(socket: object): OpenResponse[] {
  const server = serverOf(socket);
  if (!server) return [];
  const response = peekObject(socket, '_httpMessage');
  const request = peekObject(response, 'req');
  if (response && request) return [{ request, response, server }];
  const streams = itemsOf(peek(peekSymbol(http2SessionOn(socket), 'state'), 'streams')).filter(isObject);
  return streams.map((stream) => ({
    request: peekSymbol(stream, 'request') ?? stream,
    response: peekSymbol(stream, 'response') ?? stream,
    server,
  }));
}

function http2SessionOn(socket: object): unknown {
  // Some versions of Node forget to export the symbol, and so key the session by `undefined`.
  return peekSymbol(socket, 'kBoundSession') ?? peekObject(socket, 'undefined') ?? peekSymbol(socket, 'kSession');
}

export function requestFactOf(
  { request, response, server }: OpenResponse,
  route: Route | undefined,
  locator: Locator,
  text: ProgramText,
): RequestFact {
  const headers = peekSymbol(request, 'headers');
  const handlers = route?.handlers ?? ['request', 'stream'].flatMap((event) => listenersOf(server, event));
  const handler = locator.locateBest(handlers);
  const stack = handler ? [handler] : [];
  const handledAt = [...stack, ...(route?.addedAt ?? [])];
  return {
    method: methodOf(peek(request, 'method') ?? peek(headers, ':method')) ?? 'HTTP/2',
    route: route?.pattern
      ? text.pattern(route.pattern, handledAt)
      : text.path(segmentOf(request) ?? '', handledAt) || 'stream',
    state: hasBegun(response) ? 'streaming' : 'unanswered',
    stack,
    entered: route?.entered,
    body: bodyStateOf(request) ?? (handler && isLibraryFile(handler.file) && isBodyRead(request) ? 'read' : undefined),
    near: isPiped(request) ? troubleNear([request]) : undefined,
  };
}

/** Whether the first bytes of the response have been handed to the socket. */
export function hasBegun(response: object): boolean {
  const flags = peekNumber(peekSymbol(peekSymbol(response, 'stream') ?? response, 'state'), 'flags');
  return flags === undefined ? peek(response, '_headerSent') === true : (flags & HTTP2_HEADERS_SENT) !== 0;
}

/** The first segment of its path, as it was sent. It may hold users' data. */
export function segmentOf(request: object): string | undefined {
  const path = peekString(peekSymbol(request, 'headers'), ':path');
  const url = peekString(request, 'originalUrl') ?? peekString(request, 'url') ?? path;
  return url && (/^(?:[a-z]+:\/\/[^/]*)?(\/[^/?#;]*)/i.exec(url)?.[1] ?? '/');
}

function bodyStateOf(request: object): RequestFact['body'] {
  if (peek(request, 'complete') !== false) return undefined;
  if (!peekNumber(request, '_readableState', 'length')) return 'incomplete';
  return isPiped(request) ? 'backed-up' : 'unread';
}

function isBodyRead(request: object): boolean {
  const headers = peek(request, 'rawHeaders');
  const hasBody =
    headerOf(headers, 'transfer-encoding') !== undefined || Number(headerOf(headers, 'content-length')) > 0;
  return hasBody && peekNumber(request, '_readableState', 'length') === 0;
}

export function expressRouteOf(request: object): Route | undefined {
  const route = peekObject(request, 'route');
  if (!route) return undefined;
  const method = peekString(request, 'method')?.toLowerCase();
  const layers = itemsOf(peek(route, 'stack')).filter((layer) => (peek(layer, 'method') ?? method) === method);
  // `baseUrl` is left out: it is the path as it was sent, with the values of the mount's parameters.
  return { pattern: peekString(route, 'path'), handlers: layers.map((layer) => peek(layer, 'handle')).reverse() };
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

/** One fact for each connection, or for each of its requests. It works after `close()` too. */
function connectionFactsOf(server: object, sockets: object[], describe: DescribeRequest): ConnectionFact[] {
  const idle = new Set(view().connectionsOf(server, 'idle'));
  const isSecure = peekSymbol(server, 'handshake-timeout') !== undefined;
  const stateOf = (socket: object): ConnectionFact['state'] => {
    if (idle.has(socket) || http2SessionOn(socket)) return 'idle';
    // A TLS connection that has no parser may have been upgraded, or may have yet to shake hands.
    if (!speaksHttp(server) || (isSecure && peek(socket, '_secureEstablished') !== true)) return 'open';
    if (!peek(socket, 'parser')) return 'upgraded';
    return handleOf(socket)?.bytesRead ? 'partial' : 'idle';
  };
  return sockets.flatMap((socket): ConnectionFact[] => {
    const address = addressOf({ address: endpointOf(socket, 'getpeername').address });
    const responses = openResponsesOn(socket);
    if (responses.length === 0) return [{ state: stateOf(socket), address }];
    return responses.map((open) => ({ state: 'request', address, request: describe(open) }));
  });
}

/** The servers that have stopped listening and still have connections. */
export function closingServers(handles: readonly object[]): object[] {
  return [...serversOf(handles)].filter((server) => peek(server, '_handle') === null);
}

/** For a `close()` whose call nobody recorded. */
export function closeFactOf(
  server: object,
  describe: DescribeRequest,
  handles: readonly object[],
  locator: Locator,
): CloseFact {
  const callback = locator.locateBest(listenersOf(server, 'close'));
  const sockets = handles.filter((handle) => serverOf(handle) === server);
  return {
    stack: callback ? [callback] : [],
    address: localAddressOf(server, sockets[0]),
    protocol: sockets.some(http2SessionOn) ? 'http2' : speaksHttp(server) ? 'http' : 'net',
    connections: connectionFactsOf(server, sockets, describe),
  };
}

function speaksHttp(server: object): boolean {
  return peekSymbol(server, 'http.server.connections') !== undefined;
}
