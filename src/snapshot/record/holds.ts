import { framesOf } from '../../core/call-site.js';
import { warnOnce } from '../../core/faults.js';
import type { Activity, Claim, IdleBuffer } from '../../record/claim.js';
import type { GraphBuilder } from '../builder.js';
import type { Escape, HoldNode, NodeId } from '../graph.js';
import { isAskedAgain, isAtRest, locateGuard } from './guards.js';
import { claimNode, promiseNode } from './promises.js';

type Holder = Pick<HoldNode, 'by' | 'fault' | 'parkedAt' | 'isReading' | 'didThrow' | 'isLooping'> & {
  escapes: Escape[];
};

const LATE_READER: Escape = { certainty: 'likely', why: 'Someone may yet start reading it.' };

export function describeHold(graph: GraphBuilder, claim: Claim, resource: NodeId): HoldNode {
  const activity = activityOf(claim);
  const holder = holderOf(graph, claim, activity);
  if (claim.holdCanEnd) holder.escapes.push({ certainty: 'sure', why: 'A timeout or a signal can end the hold.' });
  if (claim.doubt) holder.escapes.push({ certainty: 'possible', why: claim.doubt });
  const since = lastProgress(claim, activity.progress, graph.takenAt);
  if (!claim.site && since <= graph.cutoff && (holder.fault || claim.inner?.size)) claim.resource.budget.recordAll();
  return { type: 'hold', resource, permits: claim.permits as number, since, stack: framesOf(claim.site), ...holder };
}

export function isDedicated(claim: Claim): boolean {
  return claim.custody !== undefined && activityOf(claim).isDedicated === true && isAtRest(claim.custody);
}

function holderOf(graph: GraphBuilder, claim: Claim, activity: Activity): Holder {
  const { busy, undriven, drivenBy, buffer, unfinished } = activity;
  if (buffer) return holderOfBuffer(graph, claim, buffer);
  if (busy !== undefined) return { by: [], escapes: [{ certainty: 'likely', why: busy }] };
  if (drivenBy?.length) {
    const by = drivenBy.map((driver) => (isClaim(driver) ? claimNode(graph, driver) : graph.actorFor(driver)));
    return { by, escapes: [], ...(undriven && { fault: undriven }) };
  }
  if (claim.job) return { by: [promiseNode(graph, claim.job)], escapes: [] };
  if (!claim.custody?.keepers.length) {
    const why = undriven ? 'Someone may yet start reading it.' : 'What the holder is doing was not observed.';
    return { by: [], escapes: [{ certainty: 'likely', why }], ...(undriven && { fault: undriven }) };
  }

  const guard = locateGuard(graph, claim.custody);
  if (claim.resource.seen.byStranger) {
    guard.escapes.push({ certainty: 'possible', why: 'It has been released before by code other than its holder.' });
  }
  if (mayBeLatch(claim)) {
    const why = 'Its holder asks again in the same function, as if expecting other code to release it.';
    guard.escapes.push({ certainty: 'likely', why });
  }
  if (undriven) guard.escapes.push({ certainty: 'possible', why: 'Someone may yet start reading it.' });
  const fault = undriven ?? (guard.fault === 'not-released' ? unfinished : undefined);
  return { ...guard, isLooping: isAskedAgain(claim, 'line'), ...(fault && { fault, parkedAt: undefined }) };
}

/** A send window is asked for in a loop, and a latch twice in a row, with no guard to lose. Other code releases them. */
function mayBeLatch(claim: Claim): boolean {
  if (claim.resource.options.releasedOnlyByGuard) return false;
  return isAskedAgain(claim, claim.custody!.guard === undefined ? 'function' : 'line');
}

/** Anyone who has a stream can read or destroy it, so this is never proof. */
function holderOfBuffer(graph: GraphBuilder, claim: Claim, { fault, reader, maker }: IdleBuffer): Holder {
  const readers = reader ? locateGuard(graph, reader).by : [];
  if (readers.length > 0) {
    const why = 'The stream may be destroyed, or its connection closed.';
    return { by: readers, isReading: true, escapes: [{ certainty: 'possible', why }] };
  }
  const by = claim.custody ? locateGuard(graph, claim.custody).by : [];
  if (maker) by.push(promiseNode(graph, maker));
  return { by, fault, escapes: [LATE_READER] };
}

function isClaim(driver: object): driver is Claim {
  return 'resource' in driver && 'permits' in driver;
}

function activityOf(claim: Claim): Activity {
  try {
    return claim.activity?.() ?? {};
  } catch (error) {
    warnOnce(`the adapter for ${claim.resource.options.library} failed`, error);
    return { busy: 'Its state could not be read.', progress: Math.random() };
  }
}

function lastProgress(claim: Claim, value: number | undefined, at: number): number {
  // Work that was done before the first look may have been done just now.
  claim.lastProgress ??= { value: value === undefined ? undefined : 0, at: claim.since };
  if (claim.lastProgress.value !== value) claim.lastProgress = { value, at };
  return claim.lastProgress.at;
}
