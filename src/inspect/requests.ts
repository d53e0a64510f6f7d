/** Inbound requests whose responses have not ended, found through their servers' sockets. */
import { isLibraryFile } from '../core/stack.js';
import type { RequestFact } from '../snapshot/facts.js';
import { activeHandles } from './active.js';
import { Locator } from './functions.js';
import { isObject, itemsOf, listenersOf, peek, peekNumber, peekObject, peekString, peekSymbol } from './peek.js';
import { type Route, expressRouteOf } from './routes.js';
import { methodOf, serverOf } from './sockets.js';
import { isPiped, troubleNear } from './streams.js';

export interface OpenResponse {
  /** For an HTTP/2 stream that was not handed to a `request` listener, both are the stream. */
  request: object;
  response: object;
  server: object;
}

const HTTP2_HEADERS_SENT = 0x4;

/** Upgraded connections have none. */
export function openResponses(handles: readonly object[] = activeHandles()): OpenResponse[] {
  return handles.flatMap(openResponsesOn);
}

export function openResponsesOn(socket: object): OpenResponse[] {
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

export function http2SessionOn(socket: object): unknown {
  // Some versions of Node forget to export the symbol, and so key the session by `undefined`.
  return peekSymbol(socket, 'kBoundSession') ?? peekObject(socket, 'undefined') ?? peekSymbol(socket, 'kSession');
}

/** `route` is what a framework has on record for the request. The caller fills in the route's name, if it may be shown. */
export function requestFactOf(
  { request, response, server }: OpenResponse,
  locator = new Locator(),
  route: Route | undefined = expressRouteOf(request),
): RequestFact {
  const headers = peekSymbol(request, 'headers');
  const handlers = route?.handlers ?? ['request', 'stream'].flatMap((event) => listenersOf(server, event));
  const handler = locator.locateBest(handlers);
  return {
    method: methodOf(peek(request, 'method') ?? peek(headers, ':method')) ?? 'HTTP/2',
    route: 'stream',
    state: hasBegun(response) ? 'streaming' : 'unanswered',
    stack: handler ? [handler] : [],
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
  const headers = itemsOf(peek(request, 'rawHeaders')).map((item) =>
    typeof item === 'string' ? item.toLowerCase() : '',
  );
  const hasBody = headers.includes('transfer-encoding') || Number(headers[headers.indexOf('content-length') + 1]) > 0;
  return hasBody && peekNumber(request, '_readableState', 'length') === 0;
}
