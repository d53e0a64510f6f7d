/** Calls of `fetch` that are in flight. Its promise is made long before its socket, so only the heap ties the two. */
import type { HandleFact } from '../snapshot/facts.js';
import { activeHandles, isStreamSocket } from './active.js';
import type { Locator } from './functions.js';
import { type AnyFunction, isFunction, isObject, itemsOf, peek, peekString, view } from './peek.js';
import { endpointOf, socketFact } from './sockets.js';
import type { Found } from './view.js';

export interface Fetch {
  /** It closes over the promise that `fetch` returned. */
  onResponse: AnyFunction;
  /** `host:port`. */
  peer: string | undefined;
  /** A socket to that peer that has yet to bring a response to the same method. */
  socket: () => HandleFact | undefined;
}

/** The field of the plain object in which the Fetch standard keeps a call's state. */
export const MARK_OF_A_FETCH = 'processResponse';

export function fetchesIn(heap: Found, locator: Locator): Fetch[] {
  let unanswered: Map<string, HandleFact> | undefined;
  return heap
    .filter((object) => isFunction(peek(object, MARK_OF_A_FETCH)))
    .map((call) => {
      const peer = peerOf(itemsOf(peek(call, 'request', 'urlList')).at(-1));
      const method = peekString(call, 'request', 'method');
      return {
        onResponse: peek(call, MARK_OF_A_FETCH) as AnyFunction,
        peer,
        socket: () => (unanswered ??= unansweredSockets(locator)).get(`${method} ${peer}`),
      };
    });
}

/** By method and peer. */
function unansweredSockets(locator: Locator): Map<string, HandleFact> {
  const sockets = new Map<string, HandleFact>();
  for (const handle of activeHandles().filter(isStreamSocket)) {
    const fact = socketFact(handle, locator);
    const { method, phase = 'reading-body' } = fact.socket?.exchange ?? {};
    const { address, port } = endpointOf(handle, 'getpeername');
    if (phase !== 'reading-body') sockets.set(`${method} ${peekString(handle, '_host') ?? address}:${port}`, fact);
  }
  return sockets;
}

function peerOf(url: unknown): string | undefined {
  if (!isObject(url)) return undefined;
  try {
    const [hostname, port, protocol] = (['hostname', 'port', 'protocol'] as const).map((key) =>
      view().callGetter(url, key),
    );
    return `${String(hostname).replace(/^\[|]$/g, '')}:${port || (protocol === 'https:' ? 443 : 80)}`;
  } catch {
    // It is not one of Node's URLs.
    return undefined;
  }
}
