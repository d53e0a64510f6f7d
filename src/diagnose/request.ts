import type { GraphNode, WaitNode } from '../snapshot/graph.js';
import type { RequestFact } from '../snapshot/facts.js';
import type { FindingRequest } from './finding.js';
import { isSameLine, lineKey } from './lines.js';

/** More would say nothing new, since a crowd waits at the same few lines. */
const MOST_WAITS = 20;

/**
 * The inbound request that the oldest of `waits` holds up. A wait is tied to one by its trace, or by having been asked for
 * inside its handler. A handler that has requests for several routes open does not say which.
 */
export function requestOf(waits: readonly WaitNode[], open: readonly RequestFact[] = []): FindingRequest | undefined {
  const unanswered = open.filter(({ state }) => state === 'unanswered');
  if (unanswered.length === 0) return undefined;
  for (const { traceId, functions = [] } of waits.toSorted((a, b) => a.since - b.since).slice(0, MOST_WAITS)) {
    const inside = new Set(functions.map(lineKey));
    const inTrace = unanswered.filter((request) => traceId !== undefined && request.traceId === traceId);
    const tied =
      inTrace.length > 0
        ? inTrace
        : unanswered.filter(({ stack: [handler] }) => handler && inside.has(lineKey(handler)));
    const [first] = tied;
    if (!first || tied.some(({ method, route }) => method !== first.method || route !== first.route)) continue;
    const trace = traceId ?? (tied.every((request) => request.traceId === first.traceId) ? first.traceId : undefined);
    return findingRequest({ ...first, traceId: trace });
  }
  return undefined;
}

export function findingRequest({ method, route, traceId }: RequestFact): FindingRequest {
  return { method, route, ...(traceId && { traceId }) };
}

/** Whether `node` is a wait in the request's trace, or one that was asked for inside its handler. */
export function isAskedBy(node: GraphNode, { traceId, stack: [handler] }: RequestFact): boolean {
  if (node.type !== 'wait') return false;
  return (
    (traceId !== undefined && node.traceId === traceId) ||
    Boolean(node.functions?.some((start) => isSameLine(start, handler)))
  );
}
