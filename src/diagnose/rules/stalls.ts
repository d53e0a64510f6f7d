/** The waits that are worth an alarm with no cause in sight: a request with no response, a job that stands still, and a `close()`. */
import { counted, total } from '../../core/quantities.js';
import type { Stack } from '../../core/stack.js';
import type { CloseFact, Facts } from '../../snapshot/facts.js';
import { PATIENCE } from '../ages.js';
import type { Diagnosed, UntimedFinding } from '../describe.js';
import { fingerprintOf, type Party } from '../finding.js';
import { folded, groupBy, linesKey } from '../lines.js';
import { countAndAge } from '../pending-entry.js';
import { type Stalled, stalledIn } from '../stalled.js';
import { closeFix, groupConnections, requestFix } from '../wording/requests.js';

/** A handler with more stuck routes than this, such as a middleware, gets one finding for them all. */
const MAX_ROUTES_APART = 3;
const MAX_LISTED = 10;
const MAX_STALLS = 20;
const TIME_OUT_FIX = 'Find out why that wait does not end, and give it a time-out.';
const LOOP_FIX =
  'If that line is in a loop that retries, check that its condition can still come true, and give it a deadline.';

export function findStalls(
  facts: Facts | undefined,
  threshold: number,
  stalled = stalledIn(facts, threshold),
): Diagnosed[] {
  if (!facts) return [];
  const { takenAt, closes = [] } = facts;
  const groups = groupBy(stalled, (each) =>
    awaitOf(each)
      ? `await ${linesKey(awaitOf(each)!)}`
      : `${each.job && each.party.name} ${linesKey(each.party.stack)}`,
  ).flatMap((group) =>
    awaitOf(group[0]!) || group.length > MAX_ROUTES_APART ? [group] : groupBy(group, ({ party }) => party.name!),
  );
  // The last finding takes all the rest, so that none goes uncounted.
  if (groups.length > MAX_STALLS) groups.push(groups.splice(MAX_STALLS - 1).flat());
  return [
    ...closes
      .filter(({ since = takenAt }) => takenAt - since >= threshold * PATIENCE)
      .slice(0, MAX_STALLS)
      .map((close) => closeStall(close, takenAt)),
    ...groups.map((group) => stall(group, facts)),
  ];
}

/** Whatever waits in one function has one cause. The line would not do, since a loop that polls has several. */
function awaitOf({ party: { parkedAt: [frame] = [] }, wait }: Stalled): Stack | undefined {
  return frame && [{ ...frame, line: wait?.startLine ?? frame.line }];
}

/** The first few of `parties` under `field`, and a count of the rest. */
export function withParties<Field extends string>(field: Field, parties: Party[]): Partial<Record<Field, Party[]>> {
  const rest = parties.slice(MAX_LISTED);
  const others = rest[0] ? [{ stack: [], count: total(rest), durationMs: rest[0].durationMs }] : [];
  return parties.length > 0
    ? ({ [field]: [...parties.slice(0, MAX_LISTED), ...others] } as Record<Field, Party[]>)
    : {};
}

function stall(group: Stalled[], facts: Facts): Diagnosed {
  // A request is what `unhealthyAfter` acts on, so it speaks for any jobs that wait with it.
  const requests = group.filter(({ request }) => request);
  const first = requests[0] ?? group[0]!;
  const { request, party, wait } = first;
  const isOneRoute = group.every((each) => each.party.name === party.name);
  const place = awaitOf(first);
  const fingerprint = place
    ? fingerprintOf('stall', [place], 'await')
    : fingerprintOf('stall', [party.stack], isOneRoute ? party.name : 'requests');
  const awaitFix = wait?.hasMoved ? LOOP_FIX : (wait?.hint ?? TIME_OUT_FIX);
  const ownFix = request ? requestFix(request) : 'Check that every path through the job settles its promise.';
  const advice = facts.waits ? '' : ' `futurelock dump PID` shows any await at which it is waiting.';
  return {
    key: `request ${fingerprint} ${linesKey(place ?? party.stack)}`,
    isEarly: request?.read === 'soon',
    finding: {
      kind: 'stall',
      confidence: 'suspected',
      fingerprint,
      ...(request ? aboutRequests(requests) : aboutJobs(group)),
      holders: [],
      waiters: [],
      ...withParties(
        'waiters',
        group.map((each) => each.party),
      ),
      ...withParties('threads', [
        ...new Map(group.flatMap(({ threads }) => threads.map((each) => [each.name, each]))).values(),
      ]),
      fix: place && (request?.body ?? 'read') === 'read' ? awaitFix : ownFix + advice,
    },
  };
}

function aboutRequests(group: Stalled[]): Pick<UntimedFinding, 'summary' | 'request' | 'unknown'> {
  const { method, route, traceId } = group[0]!.request!;
  const names = new Set(group.map(({ party }) => party.name));
  const count = total(group.map(({ party }) => party));
  // Only those that were open at some look are known.
  const atLeast = group.some(({ request }) => request!.isAbandoned) ? 'At least ' : '';
  const subject = `${atLeast}${counted(count, 'request')} for ${names.size > 1 ? counted(names.size, 'route') : [...names][0]}`;
  const gone = group.every(({ request }) => request!.isAbandoned) ? ', and their clients have given up' : '';
  return {
    summary: `${subject} ${count === 1 ? 'has' : 'have'} had no response${gone}.`,
    request: { method, route, ...(traceId && { traceId }) },
    unknown: ['The response may yet come. If this route waits by design, as a long poll does, add it to `ignore`.'],
  };
}

function aboutJobs(group: Stalled[]): Pick<UntimedFinding, 'summary' | 'job' | 'unknown'> {
  const { library, queue } = group[0]!.job!;
  const count = total(group.map(({ party }) => party));
  const subject = `${counted(count, 'job')} ${queue === undefined ? `of a thread pool` : `of queue "${queue}"`} (${library})`;
  return {
    summary: `${subject} ${count === 1 ? 'has' : 'have'} stood at one await for a long time.`,
    job: { library, ...(queue !== undefined && { queue }) },
    unknown: [
      `It may yet finish. If it waits so long by design, add ${queue === undefined ? 'this fingerprint' : 'the queue'} to \`ignore\`.`,
    ],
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
      summary: `server.close() is waiting for ${counted(total(groups), 'connection')} to end.`,
      resource: { kind: 'server', ...(close.address && { name: close.address }) },
      holders: groups.map((group) => ({
        stack: group.stack,
        ...partyAge(group, takenAt),
        state: group.state,
      })),
      waiters: [{ stack, ...partyAge(close, takenAt), ...(close.calledAt && { state: 'a library called close()' }) }],
      unknown: ['The connections may yet end.'],
      fix: closeFix(close),
    },
  };
}

function partyAge(fact: { count?: number; since?: number }, takenAt: number): Pick<Party, 'count' | 'durationMs'> {
  const { count, durationMs = 0 } = countAndAge(fact, takenAt);
  return { count, durationMs };
}
