/** Copies the requests that this thread's servers have open, and the `close()` calls that wait for them. */
import { isLibraryFile, type Stack, type StackFrame } from '../../core/call-site.js';
import { activeHandles } from '../../inspect/active.js';
import { closeFactOf } from '../../inspect/connections.js';
import { hasBegun, type OpenResponse, openResponses, requestFactOf, segmentOf } from '../../inspect/index.js';
import { itemsOf, peek, peekNumber, peekObject, peekString, peekSymbol } from '../../inspect/peek.js';
import { expressRouteOf } from '../../inspect/routes.js';
import { handleOf } from '../../inspect/sockets.js';
import { closes, lastEntered } from '../../record/inbound.js';
import { ProgramText } from '../../inspect/program-text.js';
import type { CloseFact, RequestFact } from './facts.js';
import { originFact } from './handles.js';
import type { Look } from './look.js';

const TRACEPARENT = /^[\da-f]{2}-([\da-f]{32})-[\da-f]{16}-/;

/** One look at the servers. Nothing is kept for a request until a look finds it open. */
export class Inbound {
  readonly #look: Look;
  readonly #handles: readonly object[];
  readonly #text = new ProgramText();

  constructor(look: Look, handles: readonly object[] = activeHandles()) {
    this.#look = look;
    this.#handles = handles;
  }

  requests(): RequestFact[] {
    return this.#describeAll(openResponses(this.#handles));
  }

  /** Those with no response begun since `cutoff`. Describing the others would cost a busy service too much. */
  overdueRequests(cutoff: number, ignore: readonly string[]): RequestFact[] {
    const isOverdue = (open: OpenResponse): boolean =>
      this.#sinceOf(open) <= cutoff && !hasBegun(open.response) && !isIgnored(open.request, ignore);
    return this.#describeAll(openResponses(this.#handles).filter(isOverdue));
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
  #describeAll(responses: readonly OpenResponse[]): RequestFact[] {
    const facts: RequestFact[] = [];
    const byHandler = new Map<unknown, Map<string, RequestFact>>();
    for (const open of responses) {
      const step = lastEntered(open.request);
      const route = patternOf(open.request) ?? segmentOf(open.request);
      const key = [
        peek(open.request, 'method'),
        route,
        peek(open.request, 'complete'),
        hasBegun(open.response),
        this.#sinceOf(open),
      ].join();
      const handler = step?.handler ?? open.server;
      const equals = byHandler.get(handler) ?? byHandler.set(handler, new Map()).get(handler)!;
      const known = route === undefined ? undefined : equals.get(key);
      if (known) known.count = (known.count ?? 1) + 1;
      else equals.set(key, facts[facts.push(this.#describe(open)) - 1]!);
    }
    return facts;
  }

  readonly #describe = (open: OpenResponse): RequestFact => {
    const step = lastEntered(open.request);
    const express = expressRouteOf(open.request);
    const route = step
      ? { pattern: step.route ?? express?.pattern, handlers: [step.handler], entered: step.role }
      : express;
    const since = this.#sinceOf(open);
    const fact = requestFactOf(open, this.#look.locator, route);
    const handledAt = [...fact.stack, ...(step?.addedAt ?? [])];
    const pattern = patternOf(open.request);
    return {
      ...fact,
      route: pattern
        ? this.#text.pattern(pattern, handledAt)
        : this.#text.path(segmentOf(open.request) ?? '', handledAt) || fact.route,
      stack: withUsersLine(fact.stack, step?.addedAt?.[0]),
      since: since < this.#look.takenAt ? since : undefined,
      traceId: step?.traceId ?? traceIdOf(open.request),
    };
  };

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
  const headers = itemsOf(peek(request, 'rawHeaders') ?? peekSymbol(request, 'rawHeaders'));
  const at = headers.findIndex(
    (name, index) => index % 2 === 0 && typeof name === 'string' && name.toLowerCase() === 'traceparent',
  );
  return at < 0 ? undefined : TRACEPARENT.exec(peekString(headers, at + 1) ?? '')?.[1];
}
