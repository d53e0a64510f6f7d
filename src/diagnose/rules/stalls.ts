/** The two waits that are worth an alarm with no cause in sight: a request with no response, and a `close()`. */
import { counted } from '../../core/quantities.js';
import type { CloseFact, Facts, RequestFact } from '../../snapshot/pending/facts.js';
import { PATIENCE } from '../ages.js';
import type { Diagnosed } from '../describe.js';
import { fingerprintOf, type Party } from '../finding.js';
import { folded, linesKey } from '../lines.js';
import { waitInside } from '../pending.js';
import { countAndAge } from '../pending-entry.js';
import { bodyNote, closeFix, groupConnections, requestFix, requestLabel } from '../wording/requests.js';

/** A handler with more stuck routes than this, such as a middleware, gets one finding for them all. */
const MAX_ROUTES_APART = 3;
const MAX_ROUTES_LISTED = 10;
const MAX_STALLS = 20;

export function findStalls(facts: Facts | undefined, threshold: number): Diagnosed[] {
  if (!facts) return [];
  const { takenAt, requests = [], closes = [] } = facts;
  const isOverdue = ({ since = takenAt }: { since?: number }): boolean => takenAt - since >= threshold * PATIENCE;
  const stuck = requests.filter((request) => request.state === 'unanswered' && isOverdue(request));
  const byHandler = groupBy(mergeByRoute(stuck), ({ stack }) => linesKey(stack));
  const groups = byHandler.flatMap((routes) =>
    routes.length > MAX_ROUTES_APART ? [routes] : routes.map((one) => [one]),
  );
  // The last finding takes all the rest, so that no request goes uncounted.
  if (groups.length > MAX_STALLS) groups.push(groups.splice(MAX_STALLS - 1).flat());
  return [
    ...closes
      .filter(isOverdue)
      .slice(0, MAX_STALLS)
      .map((close) => closeStall(close, takenAt)),
    ...groups.map((routes) => requestStall(routes, facts)),
  ];
}

/** The oldest of each route speaks for it, and the oldest routes come first. */
function mergeByRoute(requests: RequestFact[]): RequestFact[] {
  const byAge = requests.toSorted((a, b) => a.since! - b.since!);
  return groupBy(byAge, (request) => `${requestLabel(request)}\0${linesKey(request.stack)}`).map((equal) => ({
    ...equal[0]!,
    count: totalOf(equal),
  }));
}

function requestStall(routes: RequestFact[], facts: Facts): Diagnosed {
  const { takenAt } = facts;
  const oldest = routes[0]!;
  const { method, route, traceId } = oldest;
  const stack = folded(oldest.stack);
  const count = totalOf(routes);
  const subject = routes.length > 1 ? `${counted(routes.length, 'route')}` : requestLabel(oldest);
  const fingerprint = fingerprintOf('stall', [stack], routes.length > 1 ? 'requests' : subject);
  const waiters = routes.slice(0, MAX_ROUTES_LISTED).map((request): Party => {
    const wait = waitInside(request.stack[0], facts);
    return {
      name: requestLabel(request),
      stack: folded(request.stack),
      ...partyAge(request, takenAt),
      ...stateOf([bodyNote(request), wait && `it is waiting for ${wait.phrase}`]),
      ...(wait && { parkedAt: wait.stack }),
    };
  });
  const unlisted = routes.slice(MAX_ROUTES_LISTED);
  if (unlisted[0]) waiters.push({ stack: [], ...partyAge({ ...unlisted[0], count: totalOf(unlisted) }, takenAt) });
  return {
    key: `request ${fingerprint} ${linesKey(stack)}`,
    finding: {
      kind: 'stall',
      confidence: 'suspected',
      fingerprint,
      summary: `${counted(count, 'request')} for ${subject} ${count === 1 ? 'has' : 'have'} had no response.`,
      request: { method, route, ...(traceId && { traceId }) },
      holders: [],
      waiters,
      unknown: ['The response may yet come. If this route waits by design, as a long poll does, add it to `ignore`.'],
      fix: requestFix(oldest) + (facts.waits ? '' : ' `futurelock dump PID` shows any await at which it is waiting.'),
    },
  };
}

function closeStall(close: CloseFact, takenAt: number): Diagnosed {
  const stack = folded(close.calledAt ?? close.stack);
  const groups = groupConnections(close.connections);
  const fingerprint = fingerprintOf('stall', [stack], 'close');
  return {
    key: `close ${fingerprint} ${close.address}`,
    finding: {
      kind: 'stall',
      confidence: 'suspected',
      fingerprint,
      summary: `server.close() is waiting for ${counted(totalOf(groups), 'connection')} to end.`,
      resource: { kind: 'server', ...(close.address && { name: close.address }) },
      holders: groups.map((group) => ({
        stack: group.stack,
        ...partyAge(group, takenAt),
        state: group.state,
      })),
      waiters: [{ stack, ...partyAge(close, takenAt), ...stateOf([close.calledAt && 'a library called close()']) }],
      unknown: ['The connections may yet end.'],
      fix: closeFix(close),
    },
  };
}

function stateOf(notes: (string | undefined)[]): Pick<Party, 'state'> {
  const state = notes.filter(Boolean).join('; ');
  return state ? { state } : {};
}

function partyAge(fact: { count?: number; since?: number }, takenAt: number): Pick<Party, 'count' | 'durationMs'> {
  const { count, durationMs = 0 } = countAndAge(fact, takenAt);
  return { count, durationMs };
}

function totalOf(facts: readonly { count?: number }[]): number {
  return facts.reduce((sum, { count = 1 }) => sum + count, 0);
}

function groupBy<T>(items: readonly T[], keyOf: (item: T) => string): T[][] {
  const groups = new Map<string, T[]>();
  for (const item of items) {
    const key = keyOf(item);
    if (!groups.has(key)) groups.set(key, []);
    groups.get(key)!.push(item);
  }
  return [...groups.values()];
}
