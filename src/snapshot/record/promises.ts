import { framesOf } from '../../core/call-site.js';
import type { Claim } from '../../record/claim.js';
import type { Keeper } from '../../record/guard.js';
import { isPending as isHandOffPending } from '../../record/hand-offs.js';
import { detailOf, isTimerPending, type PromiseRecord } from '../../record/promise.js';
import { claimsIn } from '../../record/scope.js';
import type { GraphBuilder } from '../builder.js';
import type { ActorNode, Escape, NodeId } from '../graph.js';
import { locateGuard } from './guards.js';
import { waitNode } from './resources.js';
import { turnNode } from './turnstiles.js';

type Waiting = Partial<Omit<ActorNode, 'type'>>;

/** Keeps the part of a snapshot that cannot be sliced short. */
const MAX_INPUTS = 2000;
const MAX_NODES = 20_000;
const MAX_GUESSES = 16;

const READY: Escape = { certainty: 'sure', why: 'It is about to run.' };
const UNEXAMINED: Escape = { certainty: 'sure', why: 'There was no time to see what it waits for.' };
const TIMER: Escape = { certainty: 'sure', why: 'It waits for a timer.' };
const OWN_TIMER: Escape = { certainty: 'likely', why: 'A timer that the waiting function set may end the wait.' };
const OPAQUE: Escape = {
  certainty: 'likely',
  why: 'A promise on the way may be resolved by code that is not observed.',
};
const UNSURE: Escape = { certainty: 'possible', why: 'Which function one of the awaits belongs to is a guess.' };

export function promiseNode(graph: GraphBuilder, record: PromiseRecord): NodeId {
  const code = codeNode(graph, record);
  if (!record.detail?.guessed || record.settled) return code;
  return graph.node('guessed', record, () => ({
    type: 'actor',
    role: 'promise',
    needs: 'any',
    on: [code],
    escapes: [UNSURE],
  }));
}

/** The code behind a promise. What it waits for is known even where it is a guess that the promise is its own. */
export function codeNode(graph: GraphBuilder, record: PromiseRecord): NodeId {
  const frame = record.detail?.frame;
  if (frame && (!record.settled || record.kind === 'derived')) return graph.actorFor(frame);
  return graph.node('promise', record, () => ({
    type: 'actor',
    role: record.kind === 'function' ? 'async function' : 'promise',
    needs: 'any',
    on: [],
    since: (detailOf(record.waitsOn ?? record).seenAt ??= graph.takenAt),
    stack: framesOf(record.detail?.site),
    ...(graph.size > MAX_NODES && !graph.drained ? { escapes: [UNEXAMINED] } : waitingOf(graph, record)),
  }));
}

/** What the caller of a request is waiting for. */
export function claimNode(graph: GraphBuilder, claim: Claim): NodeId {
  return graph.node('claim', claim, () => ({
    type: 'actor',
    role: 'request',
    needs: 'any',
    on: [],
    ...onClaim(graph, claim),
  }));
}

function waitingOf(graph: GraphBuilder, record: PromiseRecord): Waiting {
  const { detail, waitsOn: step } = record;
  const on = (input: PromiseRecord): NodeId[] => [promiseNode(graph, input)];
  if (record.settled) return { escapes: [READY] };
  if (detail?.claim && detail.claim.state !== 'ended') return onClaim(graph, detail.claim);
  if (detail?.inputs) return onInputs(graph, record, detail.inputs);
  if (record.parent) return { on: on(record.parent) };
  if (step?.kind === 'derived' && step.exact) return step.parent ? { on: on(step.parent) } : { escapes: [READY] };
  if (step?.kind === 'await' && step.parent && isOwner(record, step)) {
    const isContested =
      (step.rival?.waitsOn === step && step.rival.kind !== 'function') || isUnaccountedFor(detail?.doubtedBy);
    const hasTimer = isTimerPending(detail?.timer);
    const escapes = isContested ? [hasTimer ? TIMER : UNSURE] : hasTimer ? [OWN_TIMER] : [];
    return { on: on(step.parent), escapes, stack: framesOf(step.detail?.site) };
  }
  if (record.kind !== 'function' && isTimerPending(detail?.timer)) return { role: 'timer', escapes: [TIMER] };
  const explainers = detail?.explainedBy?.filter(isPending) ?? [];
  if (explainers.length > 0) return onAll(graph, explainers, 'all');
  return onResolver(graph, record) ?? onTurn(graph, record) ?? onUnknown(graph, record);
}

/** By the time of a snapshot, a rival that is a function and has not returned is the one that awaited. */
function isOwner(record: PromiseRecord, step: PromiseRecord): boolean {
  const rivalWon = step.rival?.waitsOn === step && step.rival.kind === 'function';
  return record === (rivalWon ? step.rival : step.owner);
}

/** A `new Promise` is handed out, and a function has an `await` of its own or has returned. */
function isUnaccountedFor(record: PromiseRecord | undefined, depth = MAX_GUESSES): boolean {
  if (record === undefined || record.settled) return false;
  const { waitsOn: step, kind, isOut, detail } = record;
  if (step?.kind === 'await' && step.owner !== record) return true;
  if (kind !== 'function') return !isOut;
  return detail?.doubtedBy !== undefined && (!isOut || depth === 0 || isUnaccountedFor(detail.doubtedBy, depth - 1));
}

function isPending(record: PromiseRecord): boolean {
  return !record.settled && record.detail?.claim?.state !== 'ended';
}

function onClaim(graph: GraphBuilder, claim: Claim): Waiting {
  if (claim.state === 'waiting') return { role: 'request', on: [waitNode(graph, claim)] };
  if (claim.state === 'ended' || claim.form === 'guard') return { escapes: [READY] };
  const escapes: Escape[] = claim.holdCanEnd
    ? [{ certainty: 'sure', why: 'A timeout or a signal can end the job.' }]
    : [];
  if (claim.job) return { role: 'job', on: [promiseNode(graph, claim.job)], escapes };
  return {
    role: 'job',
    since: claim.since,
    escapes: [...escapes, { certainty: 'likely', why: 'The work in flight may yet finish.' }],
  };
}

function onInputs(graph: GraphBuilder, record: PromiseRecord, steps: PromiseRecord[]): Waiting {
  const pending: PromiseRecord[] = [];
  for (const { parent } of steps) if (parent && pending.push(parent) > MAX_INPUTS) break;
  const stack = framesOf(steps[0]?.detail?.site);
  if (pending.length === 0) return { escapes: [OPAQUE] };
  if (record.kind !== 'any') return { role: `Promise.${record.kind}`, stack, ...onAll(graph, pending, record.kind) };
  const on = pending.map((input) => promiseNode(graph, input));
  return { role: 'race', stack, on, escapes: pending.length > MAX_INPUTS ? [OPAQUE] : [] };
}

function onAll(graph: GraphBuilder, inputs: PromiseRecord[], kind: PromiseRecord['kind']): Waiting {
  const on = inputs.slice(0, MAX_INPUTS).map((input) => promiseNode(graph, input));
  if (kind === 'allSettled') return { needs: 'all', on };
  const why = 'Something else that the same wait depends on may fail, which would end it.';
  const escapes = on.map((via): Escape => ({ certainty: 'likely', why, via }));
  if (inputs.length > MAX_INPUTS) escapes.push({ certainty: 'possible', why });
  return { needs: 'all', on, escapes };
}

/** Under `trace: all`: a hand-written lock waits for whoever has its resolve function, and leaks if nobody has. */
function onResolver(graph: GraphBuilder, record: PromiseRecord): Waiting | undefined {
  const resolver = record.detail?.resolver;
  if (!resolver || !isResolverFollowed(record)) return undefined;
  if (!resolver.lockLike && resolver.keepers.some(hasArranged)) return undefined;
  const { by, escapes, fault } = locateGuard(graph, resolver);
  escapes.push({
    certainty: resolver.lockLike ? 'possible' : 'likely',
    why: 'Its resolve function may have been stored.',
  });
  if (by.length > 0) return resolver.lockLike ? { on: by, escapes } : undefined;
  return fault === 'not-released' ? { fault: 'never-resolved', escapes } : undefined;
}

function onTurn(graph: GraphBuilder, record: PromiseRecord): Waiting | undefined {
  const wait = isQueuedAtLock(record) ? turnNode(graph, record.detail!.turn!) : undefined;
  return wait === undefined ? undefined : { role: 'request', on: [wait] };
}

/** A lock's promise that neither a timer nor another promise is to resolve, so it is in a list of waiters. */
export function isQueuedAtLock({ kind, waitsOn, detail }: PromiseRecord): boolean {
  return kind === 'bare' && detail?.turn !== undefined && waitsOn === undefined && !detail.resolver?.lockLike;
}

function hasArranged({ isSure, handOffs = [] }: Keeper): boolean {
  return isSure && handOffs.some(isHandOffPending);
}

export function isResolverFollowed({ detail }: PromiseRecord): boolean {
  const resolver = detail?.resolver;
  return resolver !== undefined && !resolver.ended && (resolver.lockLike || !resolver.untracked);
}

/**
 * Anyone may resolve it. If nobody does for a long time, the best guess is that it waits for what its maker started:
 * a request made under the same hold, or the `then` or the function that ran in its executor.
 */
function onUnknown(graph: GraphBuilder, record: PromiseRecord): Waiting {
  const on: NodeId[] = [];
  for (const claim of claimsIn(record.scope)[0]?.inner ?? []) {
    if (claim.state === 'waiting' && on.push(waitNode(graph, claim)) >= MAX_GUESSES) break;
  }
  const started = record.waitsOn?.parent;
  if (on.length === 0 && started && !started.settled) on.push(promiseNode(graph, started));
  return { needs: 'any', on, escapes: [OPAQUE] };
}
