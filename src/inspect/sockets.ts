/** The sockets that are open in this thread: where each leads, and what it carries. */
import { HIDDEN } from '../core/built-names.js';
import type { Endpoint } from '../memory/kernel.js';
import type { Exchange, HandleFact, SocketFact } from '../snapshot/facts.js';
import type { Locator } from './functions.js';
import {
  isKindOf,
  isObject,
  itemsOf,
  listenersOf,
  peek,
  peekNumber,
  peekObject,
  peekString,
  peekSymbol,
  view,
} from './peek.js';
import type { NativeHandle } from './view.js';

export function handleOf(owner: object): NativeHandle | undefined {
  const handle = peekSymbol(owner, 'kHandle') ?? peek(owner, '_handle');
  return isObject(handle) ? view().nativeOf(handle) : undefined;
}

export function endpointOf(owner: object, end: 'getpeername' | 'getsockname'): Endpoint {
  const endpoint: Endpoint = {};
  handleOf(owner)?.[end]?.(endpoint);
  return endpoint;
}

export function addressOf({ address, port }: Endpoint): string | undefined {
  if (address === undefined) return undefined;
  const host = address.replace(/^::ffff:(?=\d+\.)/, '');
  if (port === undefined) return host;
  return `${host.includes(':') ? `[${host}]` : host}:${port}`;
}

/** Where a server listens. One that is closing no longer knows, but a `socket` that it has accepted does. */
export function localAddressOf(server: object, socket = server): string | undefined {
  return peekString(server, '_pipeName') ?? addressOf(endpointOf(socket, 'getsockname'));
}

/** The server that accepted this socket, if one did. */
export function serverOf(socket: object): object | undefined {
  return peekObject(socket, 'server') ?? peekObject(socket, '_server') ?? peekObject(socket, '_parent', 'server');
}

/** A socket that neither reads, writes nor connects does not keep the event loop alive. */
export function isActive(socket: object): boolean {
  const handle = handleOf(socket);
  return peek(socket, 'connecting') === true || Boolean(handle?.reading || handle?.writeQueueSize);
}

export function socketFact(socket: object, locator: Locator): HandleFact {
  const handle = handleOf(socket);
  const isInbound = serverOf(socket) !== undefined;
  const peer = endpointOf(socket, 'getpeername');
  const request = isInbound ? undefined : peekObject(socket, '_httpMessage');
  const listeners = [
    ...listenersOf(request, 'response'),
    ...['data', 'end'].flatMap((event) => listenersOf(peek(request, 'res'), event)),
    ...['data', 'readable', 'connect', 'secureConnect', 'end', 'close'].flatMap((event) => listenersOf(socket, event)),
  ];
  const exchange = request ? httpExchange(request, handle?.bytesRead ?? 0) : undiciExchange(socket);
  return {
    kind: 'socket',
    stack: [],
    callback: locator.locateBest(listeners),
    // A client's port says nothing, and would keep equal connections apart.
    address: addressOf({
      address: view().hostOf(socket) ?? peer.address,
      port: isInbound ? undefined : peer.port,
    }),
    timeoutMs: peekNumber(socket, 'timeout') ?? 0,
    socket: {
      state: isInbound ? 'inbound' : outboundState(socket, exchange),
      bytesRead: handle?.bytesRead ?? 0,
      bytesWritten: handle?.bytesWritten ?? 0,
      isPaused: (peek(socket, 'connecting') !== true && handle?.reading === false) || undefined,
      isBackedUp: Boolean(handle?.writeQueueSize) || undefined,
      exchange,
    },
  };
}

/** A client may send any word as its method, and only a standard one is shown. */
export function methodOf(method: unknown): string | undefined {
  if (typeof method !== 'string') return undefined;
  return /^(GET|HEAD|POST|PUT|PATCH|DELETE|OPTIONS|CONNECT|TRACE|QUERY|PROPFIND|PROPPATCH|SEARCH|REPORT)$/.test(method)
    ? method
    : HIDDEN;
}

/** The value of a header in a message's `rawHeaders`. `name` is in lower case. */
export function headerOf(rawHeaders: unknown, name: string): string | undefined {
  const items = itemsOf(rawHeaders);
  const at = items.findIndex(
    (item, index) => index % 2 === 0 && typeof item === 'string' && item.toLowerCase() === name,
  );
  return at < 0 ? undefined : peekString(rawHeaders, at + 1);
}

function outboundState(socket: object, exchange: Exchange | undefined): SocketFact['state'] {
  if (peek(socket, 'connecting') === true) return 'connecting';
  const hasAgent = listenersOf(socket, 'free').length > 0 || peekSymbol(socket, 'client') !== undefined;
  return hasAgent && !exchange ? 'pooled' : 'open';
}

function httpExchange(request: object, bytesRead: number): Exchange {
  const method = methodOf(peek(request, 'method')) ?? 'GET';
  const response = peekObject(request, 'res');
  if (!response) return { method, phase: peek(request, 'finished') === true ? 'awaiting-headers' : 'sending' };
  if (peek(response, 'complete') === true) return { method, phase: 'unread' };
  const headers = peek(response, 'rawHeaders');
  const announced = headerOf(headers, 'content-length');
  if (announced === undefined) return { method, phase: 'reading-body' };
  // Node does not count a body's bytes. On a new socket they are those that followed the head.
  const lines = [`HTTP/1.1 200 ${peekString(response, 'statusMessage')}`, ...itemsOf(headers), ''];
  const headBytes = lines.reduce<number>((sum, text) => sum + (typeof text === 'string' ? text.length + 2 : 0), 0);
  const bytesReceived = peek(request, 'reusedSocket') ? undefined : Math.max(0, bytesRead - headBytes);
  return { method, phase: 'reading-body', bytesReceived, bytesAnnounced: Number(announced) };
}

/** For `fetch`, which is undici inside Node, and for the package. */
function undiciExchange(socket: object): Exchange | undefined {
  const client = peekSymbol(socket, 'client');
  const running = peekSymbol(client, 'running index');
  const method = typeof running === 'number' && methodOf(peek(peekSymbol(client, 'queue'), running, 'method'));
  if (!method) return undefined;
  const parser = peekSymbol(socket, 'parser');
  if (!peekNumber(parser, 'statusCode')) {
    return { method, phase: peekSymbol(socket, 'writing') ? 'sending' : 'awaiting-headers' };
  }
  const announced = peekString(parser, 'contentLength') || peekNumber(parser, 'contentLength');
  return {
    method,
    phase: 'reading-body',
    bytesReceived: peekNumber(parser, 'bytesRead'),
    bytesAnnounced: Number(announced) > 0 ? Number(announced) : undefined,
  };
}

/**
 * The sockets, servers, children and watchers that are open and have not been unref'd. A TLS socket stands in for the plain
 * one under it, where its server lists it or it is among `known`.
 */
export function activeHandles(known: readonly object[] = []): object[] {
  const handles = view().handles().filter(isObject);
  const listed = [...serversOf(handles)].flatMap((server) => [
    ...view().connectionsOf(server, 'all'),
    ...itemsOf(peekSymbol(server, 'sessions')).map((session) => peekSymbol(session, 'socket')),
  ]);
  const wrappers = new Map([...listed, ...known].filter(isObject).map((socket) => [peek(socket, '_parent'), socket]));
  return [...new Set(handles.map((handle) => wrappers.get(handle) ?? handle))];
}

/** The servers that have accepted any of `handles`. One that is closing is no longer a handle itself. */
export function serversOf(handles: readonly object[]): Set<object> {
  return new Set(handles.flatMap((handle) => serverOf(handle) ?? []));
}

/** A `net.Socket`. A UDP socket's class has the same name. */
export function isStreamSocket(subject: object): boolean {
  return peek(subject, 'connecting') !== undefined && isKindOf(subject, 'Socket');
}
