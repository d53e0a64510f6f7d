/** Copies the requests that this thread's servers have open, and the `close()` calls that wait for them. */
import { isLibraryFile, type Stack, type StackFrame } from '../../core/call-site.js';
import { peek, peekNumber, peekObject, peekString, peekSymbol } from '../../inspect/peek.js';
import { ProgramText } from '../../inspect/program-text.js';
import {
  closeFactOf,
  expressRouteOf,
  hasBegun,
  type OpenResponse,
  openResponses,
  requestFactOf,
  segmentOf,
} from '../../inspect/requests.js';
import { activeHandles, endpointOf, handleOf, headerOf, isStreamSocket, serverOf } from '../../inspect/sockets.js';
import type { Endpoint } from '../../memory/kernel.js';
import { closes, lastEntered } from '../../record/inbound.js';
import type { CloseFact, RequestFact } from '../facts.js';
import type { Look } from '../look.js';
import { originFact } from './handles.js';

const TRACEPARENT = /^[\da-f]{2}-([\da-f]{32})-[\da-f]{16}-/;

const MAX_ABANDONED = 1000;

/** The responses that a look has found unanswered. No socket leads to one whose client has gone. */
const followed = new Set<WeakRef<object>>();
const seen = new WeakMap<object, OpenResponse>();

/** One look at the servers. Nothing is kept for a request until a look finds it open. */
export class Inbound {
  readonly #look: Look;
  readonly #handles: readonly object[];
  readonly #text = new ProgramText();
  #open = new Set<object>();
  #ownCalls: Set<string> | undefined;

  constructor(look: Look, handles: readonly object[] = activeHandles()) {
    this.#look = look;
    this.#handles = handles;
  }

  requests(): RequestFact[] {
    return this.#describeAll(openResponses(this.#handles));
  }

  /** Those with no response begun since `cutoff`. Describing the others would cost a busy service too much. */
  overdueRequests(cutoff: number, ignore: readonly string[]): RequestFact[] {
    const unanswered = openResponses(this.#handles).filter(
      (open) => !hasBegun(open.response) && !isIgnored(open.request, ignore),
    );
    for (const open of unanswered) {
      if (!seen.has(open.response)) followed.add(new WeakRef(open.response));
      seen.set(open.response, open);
    }
    this.#open = new Set(unanswered.map(({ response }) => response));
    return this.#describeAll(unanswered.filter((open) => this.#sinceOf(open) <= cutoff));
  }

  /** After `overdueRequests`: those that a look has seen open, whose clients have gone, if one has been unanswered since `cutoff`. */
  abandonedRequests(cutoff: number, ignore: readonly string[]): RequestFact[] {
    const abandoned: OpenResponse[] = [];
    for (const reference of followed) {
      const response = reference.deref();
      if (response && this.#open.has(response)) continue;
      const isOver = !response || hasBegun(response) || peek(response, 'finished') === true;
      if (isOver || isIgnored(seen.get(response)!.request, ignore) || abandoned.length >= MAX_ABANDONED)
        followed.delete(reference);
      else abandoned.push(seen.get(response)!);
    }
    const overdue = abandoned.filter((open) => this.#sinceOf(open) <= cutoff);
    // A younger one may be only slow, so its wait says nothing.
    return overdue.length === 0 ? [] : this.#describeAll(this.#look.marks ? overdue : abandoned, true);
  }

  closes(cutoff = Infinity): CloseFact[] {
    return [...closes].flatMap(([reference, origin]): CloseFact[] => {
      const { stack, calledAt, owner } = originFact(origin);
      const { since } = origin;
      const server = reference.deref();
      if (!server || !peekNumber(server, '_connections') || peek(server, '_handle')) closes.delete(reference);
      if (!server || !closes.has(reference) || since > cutoff) return [];
      const fact = closeFactOf(server, this.#describe, this.#handles, this.#look.locator);
      return [{ ...fact, since, owner, calledAt, ...(stack.length > 0 && { stack }) }];
    });
  }

  /** Describing a request costs far more than telling that it is like another, so thousands of equal ones are one short pause. */
  #describeAll(responses: readonly OpenResponse[], isAbandoned?: boolean): RequestFact[] {
    const facts: RequestFact[] = [];
    const byHandler = new Map<unknown, Map<string, RequestFact>>();
    for (const open of responses) {
      const step = lastEntered(open.request);
      const route = patternOf(open.request) ?? segmentOf(open.request);
      const ownPort = this.#ownPortOf(open);
      const key = [
        ownPort,
        peek(open.request, 'method'),
        route,
        peek(open.request, 'complete'),
        hasBegun(open.response),
        this.#sinceOf(open),
      ].join();
      const handler = step?.handler ?? open.server;
      const equals = byHandler.get(handler) ?? byHandler.set(handler, new Map()).get(handler)!;
      let fact = route === undefined ? undefined : equals.get(key);
      if (fact) fact.count = (fact.count ?? 1) + 1;
      else {
        facts.push((fact = { ...this.#describe(open), isAbandoned, ownPort }));
        fact.id = [fact.method, fact.route, fact.stack[0]?.file, fact.stack[0]?.line, isAbandoned].join();
        equals.set(key, fact);
      }
      this.#look.marks?.push([open.request, fact.id!], [open.response, fact.id!]);
    }
    return facts;
  }

  readonly #describe = (open: OpenResponse): RequestFact => {
    const step = lastEntered(open.request);
    const express = expressRouteOf(open.request);
    const route = step
      ? { pattern: step.route ?? express?.pattern, handlers: [step.handler], entered: step.role, addedAt: step.addedAt }
      : express;
    const since = this.#sinceOf(open);
    const fact = requestFactOf(open, route, this.#look.locator, this.#text);
    return {
      ...fact,
      stack: withUsersLine(fact.stack, step?.addedAt?.[0]),
      since: since < this.#look.takenAt ? since : undefined,
      traceId: step?.traceId ?? traceIdOf(open.request),
    };
  };

  /** The server's port, if the other end of the request's socket is in this thread too. */
  #ownPortOf({ request }: OpenResponse): number | undefined {
    const endsOf = (socket: object): Endpoint[] => [
      endpointOf(socket, 'getsockname'),
      endpointOf(socket, 'getpeername'),
    ];
    this.#ownCalls ??= new Set(
      this.#handles.flatMap((handle) => {
        const [local, peer] = isStreamSocket(handle) && !serverOf(handle) ? endsOf(handle) : [];
        return local?.port && local.address === peer!.address ? `${local.port} ${peer!.port}` : [];
      }),
    );
    const socket = this.#ownCalls.size > 0 && peekObject(request, 'socket');
    const [local, peer] = socket ? endsOf(socket) : [];
    return local && local.address === peer!.address && this.#ownCalls.has(`${peer!.port} ${local.port}`)
      ? local.port
      : undefined;
  }

  /** An upload that is still arriving is not waiting for us. */
  #sinceOf({ request, response }: OpenResponse): number {
    const socket = peek(request, 'complete') === false ? peekObject(request, 'socket') : undefined;
    return this.#look.unchangedSince(response, (socket && handleOf(socket)?.bytesRead) ?? 0);
  }
}

function patternOf(request: object): string | undefined {
  return lastEntered(request)?.route ?? peekString(request, 'route', 'path');
}

/** By its real route, of which a report may show only a part. */
function isIgnored(request: object, ignore: readonly string[]): boolean {
  const route = ignore.length > 0 && (patternOf(request) ?? segmentOf(request));
  return !!route && (ignore.includes(route) || ignore.includes(`${peekString(request, 'method')} ${route}`));
}

/** A library's middleware has no line of the user's but the one that added it. */
function withUsersLine(handler: Stack, addedAt: StackFrame | undefined): Stack {
  const isLibrarys = handler.every(({ file }) => isLibraryFile(file));
  return isLibrarys && addedAt && !isLibraryFile(addedAt.file) ? [...handler, addedAt] : handler;
}

function traceIdOf(request: object): string | undefined {
  const headers = peek(request, 'rawHeaders') ?? peekSymbol(request, 'rawHeaders');
  return TRACEPARENT.exec(headerOf(headers, 'traceparent') ?? '')?.[1];
}
