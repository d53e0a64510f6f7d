/** All the facts about a thread in which nothing was recorded. */
import { performance } from 'node:perf_hooks';
import type { Facts, RequestFact } from '../snapshot/pending/facts.js';
import { activeHandles, isStreamSocket } from './active.js';
import { Bottoms } from './bottoms.js';
import { closeFactOf, closingServers } from './connections.js';
import { Locator } from './functions.js';
import { inspectHandles } from './handles.js';
import type { Heap, HeapPolicy } from './heap.js';
import { withSharedMirror } from './mirror.js';
import { peekObject, peekSymbol } from './peek.js';
import { type OpenResponse, openResponses, requestFactOf } from './requests.js';
import { expressMiddlewareOf, type Route, wrappedRouteOf } from './routes.js';
import { waitsIn, walkHeap } from './waits.js';

const MAX_MIDDLEWARE_LOOKUPS = 300;

export async function inspectThread({ heap: policy }: { heap: HeapPolicy }): Promise<Facts> {
  const { heap, unseen } = walkHeap(policy);
  const takenAt = Math.round(performance.timeOrigin + performance.now());
  const locator = new Locator();
  const open = withSharedMirror(() => openThings(heap, locator));
  return { takenAt, ...open, waits: await waitsIn(heap, new Bottoms(locator)), unseen };
}

function openThings(heap: Heap | undefined, locator: Locator): Pick<Facts, 'handles' | 'requests' | 'closes'> {
  const known = heap?.filter((object) => isStreamSocket(object) || Boolean(peekSymbol(object, 'kPublicPort'))) ?? [];
  const handles = activeHandles(known);
  const wrappers = heap?.filter((object) => wrappedRouteOf(object) !== undefined) ?? [];
  const routes = new Map(wrappers.map((wrapper) => wrappedRouteOf(wrapper)!));
  let lookups = 0;
  const routeOf = (request: object): Route | undefined =>
    routes.get(request) ??
    (peekObject(request, 'next') && lookups++ < MAX_MIDDLEWARE_LOOKUPS ? expressMiddlewareOf(request) : undefined);
  const describe = (open: OpenResponse): RequestFact => requestFactOf(open, locator, routeOf(open.request));
  return {
    handles: inspectHandles(undefined, known),
    requests: openResponses(handles).map(describe),
    closes: closingServers(handles).map((server) => closeFactOf(server, describe, handles, locator)),
  };
}
