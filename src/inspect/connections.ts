/** The connections that a server's `close()` waits for. */
import type { CloseFact, ConnectionFact, RequestFact } from '../snapshot/facts.js';
import { activeHandles, serversOf } from './active.js';
import { Locator } from './functions.js';
import { listenersOf, peek, peekString, peekSymbol, view } from './peek.js';
import { http2SessionOn, type OpenResponse, openResponsesOn, requestFactOf } from './requests.js';
import { addressOf, endpointOf, handleOf, serverOf } from './sockets.js';

type DescribeRequest = (open: OpenResponse) => RequestFact;

/** One fact for each connection, or for each of its requests. It works after `close()` too. */
export function connectionFactsOf(
  server: object,
  describe?: DescribeRequest,
  handles: readonly object[] = activeHandles(),
): ConnectionFact[] {
  const locator = new Locator();
  describe ??= (open) => requestFactOf(open, locator);
  const idle = new Set(view().connectionsOf(server, 'idle'));
  const isSecure = peekSymbol(server, 'handshake-timeout') !== undefined;
  const stateOf = (socket: object): ConnectionFact['state'] => {
    if (idle.has(socket) || http2SessionOn(socket)) return 'idle';
    // A TLS connection that has no parser may have been upgraded, or may have yet to shake hands.
    if (!speaksHttp(server) || (isSecure && peek(socket, '_secureEstablished') !== true)) return 'open';
    if (!peek(socket, 'parser')) return 'upgraded';
    return handleOf(socket)?.bytesRead ? 'partial' : 'idle';
  };
  return handles
    .filter((socket) => serverOf(socket) === server)
    .flatMap((socket): ConnectionFact[] => {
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
  const [socket] = sockets;
  return {
    stack: callback ? [callback] : [],
    address: peekString(server, '_pipeName') ?? (socket && addressOf(endpointOf(socket, 'getsockname'))),
    protocol: sockets.some(http2SessionOn) ? 'http2' : speaksHttp(server) ? 'http' : 'net',
    connections: connectionFactsOf(server, describe, handles),
  };
}

function speaksHttp(server: object): boolean {
  return peekSymbol(server, 'http.server.connections') !== undefined;
}
