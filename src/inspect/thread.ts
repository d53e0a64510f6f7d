/** All the facts about a thread in which nothing was recorded. */
import { performance } from 'node:perf_hooks';
import timers from 'node:timers';
import { type Stack, usersFrames } from '../core/stack.js';
import type { Facts, HandleFact, RequestFact, WaitFact } from '../snapshot/pending/facts.js';
import { activeHandles, isStreamSocket } from './active.js';
import { awaitStacksOf } from './await-stack.js';
import { closeFactOf, closingServers } from './connections.js';
import { Locator, resolversOf } from './functions.js';
import { inspectHandles, keepersOfTheLoop } from './handles.js';
import type { Heap, HeapPolicy } from './heap.js';
import { withSharedMirror } from './mirror.js';
import { listenersOf, peekNumber, peekObject, peekSymbol } from './peek.js';
import { poolsIn } from './pools.js';
import { type OpenResponse, openResponses, requestFactOf } from './requests.js';
import { expressMiddlewareOf, type Route, wrappedRouteOf } from './routes.js';
import { handleOf } from './sockets.js';
import { type Leads, leadsIn, probe, walkHeap } from './waits.js';

export interface LookOptions {
  heap: HeapPolicy;
  /** Looks at the same things again after this long, and marks those that have moved. The heap is walked only once. */
  againAfterMs?: number;
}

/** The facts of the first look, with the live objects that a second look compares. */
interface Look {
  facts: Facts;
  leads: Leads;
  /** TLS sockets and workers, which Node does not list. */
  known: object[];
  handles: Map<HandleFact, { subject: object; progress: string }>;
  requests: Map<RequestFact, object>;
  /** For each of `facts.closes`, the resolvers that its server's `close` listeners hold. */
  closeResolvers: object[][];
}

const MAX_MIDDLEWARE_LOOKUPS = 300;

// Kept from before a test runner's fake timers.
const { setTimeout } = timers;

export async function inspectThread({ heap, againAfterMs }: LookOptions): Promise<Facts> {
  const look = withSharedMirror(() => firstLook(heap));
  const { waits: all, leads } = await probe(look.leads);
  look.leads = leads;
  const waits = await handToCloses(all, look);
  if (againAfterMs === undefined) return { ...look.facts, waits };
  await new Promise((resolve) => setTimeout(resolve, againAfterMs).unref());
  markMoved(look);
  return { ...look.facts, waits: compareWaits(waits, (await probe(leads)).waits) };
}

function firstLook(policy: HeapPolicy): Look {
  const takenAt = Math.round(performance.timeOrigin + performance.now());
  const { heap, unseen } = walkHeap(policy);
  const locator = new Locator();
  const known = heap?.filter((object) => isStreamSocket(object) || Boolean(peekSymbol(object, 'kPublicPort'))) ?? [];
  const active = activeHandles(known);
  const describe = requestDescriber(heap, locator);
  const pools = heap ? poolsIn(heap) : [];
  const requests = new Map(openResponses(active).map((open) => [describe(open), open.response]));
  const closing = closingServers(active);
  const handles: Look['handles'] = new Map();
  const facts: Facts = {
    takenAt,
    handles: inspectHandles((subject, fact) => handles.set(fact, { subject, progress: progressOf(subject) }), known),
    requests: [...requests.keys()],
    closes: closing.map((server) => closeFactOf(server, describe, active, locator)),
    pools: pools.map(({ fact }) => fact),
    unseen,
  };
  const closeResolvers = closing.map((server) => listenersOf(server, 'close').flatMap((each) => resolversOf(each)));
  return { facts, closeResolvers, leads: leadsIn(heap, locator, pools), known, handles, requests };
}

/** Nobody recorded the line that called `close()`, so the functions that await it stand in. Gives the other waits. */
async function handToCloses(waits: WaitFact[], { facts, closeResolvers }: Look): Promise<WaitFact[]> {
  const taken = new Set<string>();
  for (const [index, close] of (facts.closes ?? []).entries()) {
    const stack = (await awaitStacksOf(closeResolvers[index]!)).find(({ length }) => length > 0);
    if (stack) taken.add(keyOf((close.stack = stack)));
  }
  return waits.filter(({ stack }) => !taken.has(keyOf(usersFrames(stack))));
}

function requestDescriber(heap: Heap | undefined, locator: Locator): (open: OpenResponse) => RequestFact {
  const wrappers = heap?.filter((object) => wrappedRouteOf(object) !== undefined) ?? [];
  const routes = new Map(wrappers.map((wrapper) => wrappedRouteOf(wrapper)!));
  let lookups = 0;
  const routeOf = (request: object): Route | undefined =>
    routes.get(request) ??
    (peekObject(request, 'next') && lookups++ < MAX_MIDDLEWARE_LOOKUPS ? expressMiddlewareOf(request) : undefined);
  return (open) => requestFactOf(open, locator, routeOf(open.request));
}

/** Changes when a socket carries a byte, or a timer is started again. */
function progressOf(subject: object): string {
  const handle = isStreamSocket(subject) ? handleOf(subject) : undefined;
  return [handle?.bytesRead, handle?.bytesWritten, peekNumber(subject, '_idleStart')].join();
}

function markMoved({ known, handles, requests }: Look): void {
  const keepers = new Set(keepersOfTheLoop(known));
  for (const [fact, { subject, progress }] of handles) {
    fact.hasMoved = !keepers.has(subject) || progressOf(subject) !== progress;
  }
  const open = new Set(openResponses(activeHandles(known)).map(({ response }) => response));
  for (const [fact, response] of requests) fact.hasMoved = !open.has(response);
}

/** A promise that has settled has no stack, so `still` holds the very waits that have not ended. */
function compareWaits(first: WaitFact[], still: WaitFact[]): WaitFact[] {
  const counts = new Map(still.map(({ stack, count }) => [keyOf(stack), count]));
  return first.map((wait) => {
    const count = counts.get(keyOf(wait.stack));
    return { ...wait, count: count ?? wait.count, hasMoved: count === undefined };
  });
}

function keyOf(stack: Stack): string {
  return stack.map(({ file, line, column }) => `${file}:${line}:${column}`).join('\n');
}
