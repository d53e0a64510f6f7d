/** The facts about a thread that need no record, and no await graph: its handles, requests and pools. */
import type { CloseFact, Fact, Facts, RequestFact } from '../snapshot/facts.js';
import { Locator, resolversOf } from './functions.js';
import { isChild, keeperFactOf, keepersOfTheLoop, nextImmediate, pipeFactOf } from './handles.js';
import { Leads } from './leads.js';
import { listenersOf, peekNumber, peekObject, peekSymbol } from './peek.js';
import { poolsIn } from './pools.js';
import { ProgramText } from './program-text.js';
import {
  closeFactOf,
  closingServers,
  expressMiddlewareOf,
  expressRouteOf,
  type OpenResponse,
  openResponses,
  requestFactOf,
  wrappedRouteOf,
} from './requests.js';
import { activeHandles, handleOf, isStreamSocket } from './sockets.js';
import type { Found } from './view.js';

export interface Description {
  facts: Omit<Facts, 'takenAt'>;
  /** The handle or the response that each fact is about. */
  subjects: Map<Fact, object>;
  leads: Leads;
  /** The resolvers that each closing server's listeners hold. The functions that await them stand in for the call. */
  closes: Map<CloseFact, object[]>;
}

const MAX_MIDDLEWARE_LOOKUPS = 300;

/** Without `found`, it lacks pools, workers, and what Fastify and Koa know of a request. */
export function describeThread(found: Found | undefined, leads = new Leads()): Description {
  const locator = new Locator();
  const known = unlistedIn(found);
  const active = activeHandles(known);
  const pools = found ? poolsIn(found) : [];
  const subjects: Description['subjects'] = new Map();
  const describe = requestDescriber(found, locator);
  const about = <F extends Fact>(subject: object, fact: F): F => {
    subjects.set(fact, subject);
    return fact;
  };
  const requests = openResponses(active).map((open) => about(open.response, describe(open)));
  const closes = new Map(
    closingServers(active).map((server) => [
      closeFactOf(server, describe, active, locator),
      listenersOf(server, 'close').flatMap((each) => resolversOf(each)),
    ]),
  );
  // With a locator of their own, so that a crowd of requests cannot use up their look-ups.
  const [ofHandles, children] = [new Locator(), known.filter(isChild)];
  const handles = keepersOfTheLoop(known).map((subject) =>
    about(subject, pipeFactOf(subject, children) ?? keeperFactOf(subject, ofHandles)),
  );
  const facts = {
    handles: [...handles, ...nextImmediate(locator)],
    requests,
    closes: [...closes.keys()],
    pools: pools.map(({ fact }) => fact),
  };
  return { facts, subjects, leads: leads.addAll(found, pools), closes };
}

/** For each open handle and response, a mark that changes when it carries a byte, or is started again. */
export function progressIn(found: Found | undefined): Map<object, string> {
  const known = unlistedIn(found);
  const responses = openResponses(activeHandles(known)).map(({ response }) => response);
  return new Map(
    [...keepersOfTheLoop(known), ...responses].map((subject) => {
      const handle = isStreamSocket(subject) ? handleOf(subject) : undefined;
      return [subject, [handle?.bytesRead, handle?.bytesWritten, peekNumber(subject, '_idleStart')].join()];
    }),
  );
}

/** Node lists neither TLS sockets, nor workers, nor a child that has exited. */
function unlistedIn(found: Found | undefined): object[] {
  const isTls = (object: object): boolean => peekObject(object, '_tlsOptions') !== undefined && isStreamSocket(object);
  return (
    found?.filter((object) => isTls(object) || isChild(object) || Boolean(peekSymbol(object, 'kPublicPort'))) ?? []
  );
}

function requestDescriber(found: Found | undefined, locator: Locator): (open: OpenResponse) => RequestFact {
  const wrappers = found?.filter((object) => wrappedRouteOf(object) !== undefined) ?? [];
  const routes = new Map(wrappers.map((wrapper) => wrappedRouteOf(wrapper)!));
  const text = new ProgramText();
  let lookups = 0;
  return (open) => {
    const { request } = open;
    const isInExpress = peekObject(request, 'next') && lookups++ < MAX_MIDDLEWARE_LOOKUPS;
    const route =
      routes.get(request) ?? (isInExpress ? expressMiddlewareOf(request) : undefined) ?? expressRouteOf(request);
    return requestFactOf(open, route, locator, text);
  };
}
