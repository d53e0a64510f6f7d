/** The objects behind what is open in this thread. */
import { isKindOf, isObject, itemsOf, peek, peekSymbol, view } from './peek.js';
import { serverOf } from './sockets.js';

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
