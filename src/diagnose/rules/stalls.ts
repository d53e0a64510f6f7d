/**
 * The waits that are worth an alarm by their length: a request with no response, a job that stands still, and a `close()`.
 * One cause is one finding, so the requests and jobs that have stalled on a resource are listed in its finding.
 */
import { counted, total } from '../../core/quantities.js';
import type { Stack } from '../../core/stack.js';
import type { CloseFact, Facts, RequestFact, WaitFact } from '../../snapshot/facts.js';
import { PATIENCE } from '../ages.js';
import { describe, type Diagnosed, type UntimedFinding } from '../describe.js';
import type { Examination } from '../examination.js';
import { fingerprintOf, type Party } from '../finding.js';
import { groupBy, indexBy, uniqueBy } from '../groups.js';
import { folded, hasUserFrame, isSameLine, linesKey } from '../lines.js';
import { findingRequest, isAskedBy } from '../request.js';
import { partyAge, type Stalled, stalledIn, threadsOf } from '../stalled.js';
import { closeFix, groupConnections, requestFix } from '../wording/requests.js';

/** A handler with more stuck routes than this, such as a middleware, gets one finding for them all. */
const MAX_ROUTES_APART = 3;
const MAX_LISTED = 10;
const MAX_STALLS = 20;
const TIME_OUT_FIX = 'Find out why that wait does not end, and give it a time-out.';
const LOOP_FIX =
  'If that line is in a loop that retries, check that its condition can still come true, and give it a deadline.';
const SELF_CALL_FIX =
  'Do not hold it across a request to your own service: call that code directly, and pass it what you hold, or let go first.';

/** `findings` with what is behind each, those of the full resources that something is behind, and the stalls with no cause in sight. */
export function withStalls(exam: Examination, findings: Diagnosed[]): Diagnosed[] {
  const { facts } = exam.snapshot;
  if (!facts) return findings;
  const { threshold } = exam.options;
  const stalled = stalledIn(facts, threshold);
  const full = stalled.length > 0 ? fullResources(exam, findings) : [];
  const candidates = [...findings.filter(({ isOver }) => !isOver), ...full];
  const behind = indexBy(stalled, (each) => causeOf(exam, each, candidates));
  const causes = [...findings, ...full.filter((cause) => behind.has(cause))];
  return [
    ...causes.map((cause) => ({ ...cause, finding: withStalled(cause.finding, behind.get(cause) ?? [], facts) })),
    ...findStalls(facts, threshold, behind.get(undefined) ?? []),
  ];
}

/** Their holders have a way out, such as a reply, so they are no finding by themselves. */
function fullResources(exam: Examination, findings: Diagnosed[]): Diagnosed[] {
  const { graph } = exam;
  const named = new Set(findings.flatMap(({ waiting = [] }) => waiting.map((id) => graph.resourceOf(id))));
  return graph.ofType('resource', exam.snapshot.nodes.keys()).flatMap((id) => {
    const node = graph.node(id);
    const [holders, waiters] = [graph.needs[id]!, graph.ofType('wait', graph.neededBy[id]!)];
    const isFull = node.type === 'resource' && node.free === 0 && holders.length > 0;
    if (named.has(id) || !isFull || !waiters.some((wait) => exam.isOverdue(wait))) return [];
    return describe(exam, { reason: 'unknown', holders, waiters, confirmed: false });
  });
}

/** It waits for a cause's resource or where a holder now is. With no wait known, its handler is on a waiter's stack. */
function causeOf(exam: Examination, { request, job, waits }: Stalled, causes: Diagnosed[]): Diagnosed | undefined {
  const { graph } = exam;
  if (request && waits.length === 0)
    return causes.find(({ waiting = [] }) => waiting.some((id) => isAskedBy(graph.node(id), request)));
  const places = (waits.length > 0 ? waits : [{ stack: job!.stack }]).map(({ stack, promises = [] }: WaitFact) => ({
    stack,
    resources: new Set(promises.flatMap((id) => exam.resourcesAwaitedBy(id))),
  }));
  return causes.find(({ finding, waiting }) =>
    places.some(({ stack, resources }) => {
      if (holdersLines(finding).some((line) => isAt(stack, line))) return true;
      if (waiting && resources.size > 0) return waiting.some((id) => resources.has(graph.resourceOf(id)!));
      // A wait that only memory shows has no id in the graph.
      return finding.waiters.some((waiter) => isAt(stack, waiter.stack));
    }),
  );
}

function withStalled(finding: UntimedFinding, behind: Stalled[], facts: Facts): UntimedFinding {
  const holding = facts.waits?.filter(({ stack }) => holdersLines(finding).some((line) => isAt(stack, line))) ?? [];
  const first = behind.find(({ request }) => request)?.request;
  const called = behind.find(({ request }) => request && isCalledBy(request, holding));
  return {
    ...finding,
    ...(first && !finding.request && { request: findingRequest(first) }),
    ...(behind.length > 0 && { stalled: listed(behind.map(({ party }) => party)) }),
    ...threadsBehind(behind, threadsOf(holding, facts)),
    ...(called && !finding.cycle && cycleThrough(finding, called)),
  };
}

/** The holder of a leak has finished, so whoever is at its last line is somebody else. */
function holdersLines({ kind, holders }: UntimedFinding): Stack[] {
  return kind === 'leak' ? [] : holders.map(({ stack, parkedAt }) => parkedAt ?? stack);
}

/** A query builder asks with none of the user's code on the stack, and then its own line is all that there is to go by. */
function isAt(awaitStack: Stack, asked: Stack): boolean {
  const frames = hasUserFrame(asked) ? folded(awaitStack).slice(0, 1) : awaitStack;
  return frames.some((frame) => isSameLine(frame, asked[0]));
}

/** Whether this process sent `request`, and one of `waits` is for an answer from the server that has it. */
function isCalledBy({ ownPort }: RequestFact, waits: WaitFact[]): boolean {
  return (
    ownPort !== undefined &&
    waits.some(({ on }) => on?.handles?.some(({ address }) => address?.endsWith(`:${ownPort}`)))
  );
}

function cycleThrough({ summary, holders: [holder] }: UntimedFinding, { party }: Stalled): Partial<UntimedFinding> {
  return {
    summary: `${summary.slice(0, -1)}, in a cycle: its holders wait for requests to this same process, which wait for it.`,
    cycle: [
      { text: 'a holder awaits a request to this same process', stack: holder!.parkedAt },
      { text: `that request, ${party.name}, waits for the holder to let go`, stack: party.parkedAt },
    ],
    fix: SELF_CALL_FIX,
  };
}

function findStalls(facts: Facts, threshold: number, stalled: Stalled[]): Diagnosed[] {
  const { takenAt, closes = [] } = facts;
  const groups: Stalled[][] = groupBy(stalled, (each) =>
    awaitOf(each)
      ? `await ${linesKey(awaitOf(each)!)}`
      : `${each.job && each.party.name} ${linesKey(each.party.stack)}`,
  ).flatMap((group) =>
    awaitOf(group[0]) || group.length > MAX_ROUTES_APART ? [group] : groupBy(group, ({ party }) => party.name!),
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

/** The first few, and a count of the rest. */
function listed(parties: Party[]): Party[] {
  const rest = parties.slice(MAX_LISTED);
  const others = rest[0] ? [{ stack: [], count: total(rest), durationMs: rest[0].durationMs }] : [];
  return [...parties.slice(0, MAX_LISTED), ...others];
}

function threadsBehind(stalled: Stalled[], ofHolders: Party[] = []): Pick<UntimedFinding, 'threads'> {
  const threads = uniqueBy([...ofHolders, ...stalled.flatMap((each) => each.threads)], ({ name }) => name);
  return threads.length > 0 ? { threads: listed(threads) } : {};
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
      waiters: listed(group.map((each) => each.party)),
      ...threadsBehind(group),
      fix: place && (request?.body ?? 'read') === 'read' ? awaitFix : ownFix + advice,
    },
  };
}

function aboutRequests(group: Stalled[]): Pick<UntimedFinding, 'summary' | 'request' | 'unknown'> {
  const names = new Set(group.map(({ party }) => party.name));
  const count = total(group.map(({ party }) => party));
  // Only those that were open at some look are known.
  const atLeast = group.some(({ request }) => request!.isAbandoned) ? 'At least ' : '';
  const subject = `${atLeast}${counted(count, 'request')} for ${names.size > 1 ? counted(names.size, 'route') : [...names][0]}`;
  const gone = group.every(({ request }) => request!.isAbandoned) ? ', and their clients have given up' : '';
  return {
    summary: `${subject} ${count === 1 ? 'has' : 'have'} had no response${gone}.`,
    request: findingRequest(group[0]!.request!),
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
      holders: groups.map((group) => ({ stack: group.stack, ...partyAge(group, takenAt), state: group.state })),
      waiters: [{ stack, ...partyAge(close, takenAt), ...(close.calledAt && { state: 'a library called close()' }) }],
      unknown: ['The connections may yet end.'],
      fix: closeFix(close),
    },
  };
}
