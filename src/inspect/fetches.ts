/** Calls of `fetch` that are in flight. Its promise is made long before its socket, so only the heap ties the two. */
import { URL } from 'node:url';
import type { HandleFact } from '../snapshot/pending/facts.js';
import { activeHandles, isStreamSocket } from './active.js';
import type { Locator } from './functions.js';
import type { Heap } from './heap.js';
import { type AnyFunction, isFunction, itemsOf, peek, peekString } from './peek.js';
import { socketFact } from './sockets.js';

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

export function fetchesIn(heap: Heap, locator: Locator): Fetch[] {
  let unanswered: HandleFact[] | undefined;
  return heap
    .filter((object) => isFunction(peek(object, MARK_OF_A_FETCH)))
    .map((call) => {
      const peer = peerOf(itemsOf(peek(call, 'request', 'urlList')).at(-1));
      const method = peekString(call, 'request', 'method');
      return {
        onResponse: peek(call, MARK_OF_A_FETCH) as AnyFunction,
        peer,
        socket: () =>
          (unanswered ??= unansweredSockets(locator)).find(
            ({ address, socket }) => address === peer && socket?.exchange?.method === method,
          ),
      };
    });
}

function unansweredSockets(locator: Locator): HandleFact[] {
  const facts = activeHandles().flatMap((handle) => (isStreamSocket(handle) ? socketFact(handle, locator) : []));
  return facts.filter(({ socket }) => socket?.exchange && socket.exchange.phase !== 'reading-body');
}

function peerOf(url: unknown): string | undefined {
  try {
    // Node's own getters, whatever the object's class has made of them.
    const [hostname, port, protocol] = ['hostname', 'port', 'protocol'].map((key) =>
      Reflect.get(URL.prototype, key, url),
    );
    return `${hostname}:${port || (protocol === 'https:' ? 443 : 80)}`;
  } catch {
    return undefined;
  }
}
