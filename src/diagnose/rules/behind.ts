/** One cause is one finding, so the requests and jobs that have stalled on a resource are listed in its finding. */
import type { Stack } from '../../core/stack.js';
import type { RequestFact, WaitFact } from '../../snapshot/facts.js';
import { describe, type Diagnosed, type UntimedFinding } from '../describe.js';
import type { Examination } from '../examination.js';
import { folded, hasUserFrame, isSameLine } from '../lines.js';
import { isAskedBy } from '../request.js';
import { type Stalled, threadsOf } from '../stalled.js';
import { withParties } from './stalls.js';

const SELF_CALL_FIX =
  'Do not hold it across a request to your own service: call that code directly, and pass it what you hold, or let go first.';

/** `findings` with what is behind each, those of the full resources that something is behind, and all that has no cause in sight. */
export function putBehindCauses(
  exam: Examination,
  findings: Diagnosed[],
  stalled: Stalled[],
): { causes: Diagnosed[]; unexplained: Stalled[] } {
  const full = stalled.length > 0 ? fullResources(exam, findings) : [];
  const candidates = [...findings.filter(({ isOver }) => !isOver), ...full];
  const causeOf = new Map(stalled.map((each) => [each, candidates.find((cause) => isBehind(exam, each, cause))]));
  const causes = [...findings, ...full].flatMap((cause) => {
    const behind = stalled.filter((each) => causeOf.get(each) === cause);
    if (behind.length === 0 && full.includes(cause)) return [];
    return { ...cause, finding: withStalled(exam, cause, behind) };
  });
  return { causes, unexplained: stalled.filter((each) => !causeOf.get(each)) };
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
    return describe(exam, {
      reason: 'unknown',
      holders,
      waiters,
      cycle: undefined,
      behind: new Set(),
      confirmed: false,
    });
  });
}

/** It waits where a waiter has asked or where a holder now is, or its handler is on a waiter's stack. */
function isBehind(
  { graph }: Examination,
  { request, job, waits }: Stalled,
  { finding, waiting = [] }: Diagnosed,
): boolean {
  const lines = [...finding.waiters.map(({ stack }) => stack), ...holdersLines(finding)];
  const stacks = waits.length > 0 ? waits.map(({ stack }) => stack) : job && [job.stack];
  if (!stacks) return waiting.some((id) => isAskedBy(graph.node(id), request!));
  return stacks.some((stack) => lines.some((line) => isAt(stack, line)));
}

function withStalled(exam: Examination, { finding }: Diagnosed, behind: Stalled[]): UntimedFinding {
  const { facts } = exam.snapshot;
  const holding = facts?.waits?.filter(({ stack }) => holdersLines(finding).some((line) => isAt(stack, line))) ?? [];
  const threads = [...(facts ? threadsOf(holding, facts) : []), ...behind.flatMap((each) => each.threads)];
  const first = behind.find(({ request }) => request)?.request;
  const called = behind.find(({ request }) => request && isCalledBy(request, holding));
  return {
    ...finding,
    ...(first &&
      !finding.request && {
        request: { method: first.method, route: first.route, ...(first.traceId && { traceId: first.traceId }) },
      }),
    ...withParties(
      'stalled',
      behind.map(({ party }) => party),
    ),
    ...withParties('threads', [...new Map(threads.map((each) => [each.name, each])).values()]),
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
