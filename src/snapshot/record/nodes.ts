/** The nodes of promises, holds, waits and resources, each of which leads to the next. */
import { callerAt, framesOf, isSameFunction } from '../../core/call-site.js';
import { take } from '../../core/list.js';
import { inputsOf, likelyInputOf, stepOf, targetOf } from '../../record/await-graph.js';
import { isContested } from '../../record/awaits.js';
import { isPending } from '../../record/claim.js';
import { claimsIn } from '../../record/held.js';
import { hooks } from '../../record/hooks.js';
import type { Claim, PromiseRecord, Resource } from '../../record/records.js';
import type { GraphBuilder } from '../builder.js';
import type { ActorNode, HoldNode, NodeId, ResourceNode, WayOut } from '../graph.js';
import { streamsOf } from '../streams/ends.js';
import { activityOf, describeWait, innerRequest, isInFunctionOf, stackOf, stateOf } from './claims.js';
import type { ByHandFacts, PlainWay } from './facts.js';
import { guardFacts } from './guards.js';
import { actorIdOf, idOf } from './ids.js';
import { isTimerPending } from './work.js';

type Waiting = Partial<Omit<ActorNode, 'type'>>;

/** These bound the part of a snapshot that cannot be sliced. */
export const MAX_HOLDS = 600;
const MAX_INPUTS = 2000;
const MAX_NODES = 20_000;
const MAX_INNER = 16;
const BY_HAND = 'The holder waits through a `new Promise`, which any code may resolve.';

export function promiseNode(graph: GraphBuilder, record: PromiseRecord): NodeId {
  const code = codeNode(graph, record);
  if (!record.detail?.isUnseen || record.settled) return code;
  return graph.node('unseen', record, () => actor('promise', { on: [code], ...way('unproven-await') }));
}

/** The code behind a promise. What it waits for is known even where it is a guess that the promise is its own. */
export function codeNode(graph: GraphBuilder, record: PromiseRecord): NodeId {
  const frame = record.detail?.frame;
  if (frame && (!record.settled || record.kind === 'derived')) return graph.actorFor(frame);
  return graph.node('promise', record, () =>
    actor(record.kind === 'function' || record.waitsOn?.kind === 'await' ? 'async function' : 'promise', {
      id: actorIdOf(record),
      stack: record.kind === 'function' ? [] : framesOf(record.site),
      ...(graph.size > MAX_NODES && !graph.drained ? way('unexamined') : waitingOf(graph, record)),
    }),
  );
}

/** What the caller of a request is waiting for. */
export function claimNode(graph: GraphBuilder, claim: Claim): NodeId {
  return graph.node('claim', claim, () => actor('request', onClaim(graph, claim)));
}

export function waitNode(graph: GraphBuilder, claim: Claim): NodeId {
  return graph.node('wait', claim, () => describeWait(claim, resourceNode(graph, claim.resource)));
}

export function holdNode(graph: GraphBuilder, claim: Claim): NodeId {
  return graph.node('hold', claim, () => describeHold(graph, claim));
}

export function resourceNode(graph: GraphBuilder, resource: Resource): NodeId {
  const id: NodeId = graph.node('resource', resource, () => {
    const { capacity, wayOut } = stateOf(resource);
    // Nobody holds a signal: its waiters are idle consumers.
    const isSignal = resource.releasedBy.producer || capacity === 0;
    const oldest = take(resource.holders, MAX_HOLDS);
    const holds = oldest.filter((claim) => !claim.hasGivenUp());
    const [first] = isSignal ? [] : holds.map((claim) => holdNode(graph, claim));
    const otherPermits = resource.heldPermits - permitsOf(oldest);
    if (first !== undefined && resource.holders.size > MAX_HOLDS) {
      // Those that there is no time for are presumed to fare as the oldest does.
      const by = [graph.add(actor('other holders', { on: [first] }))];
      const last = resource.holders.last!;
      const rest = { permits: otherPermits, since: last.since, stack: stackOf(last) };
      graph.add({ type: 'hold', resource: id, by, ...rest, ...way('some-unexamined') });
    }
    return {
      ...resourceFacts(resource, capacity),
      free: Math.max(0, capacity - permitsOf(holds) - (resource.holders.size > MAX_HOLDS ? otherPermits : 0)),
      ...(wayOut !== undefined ? { waysOut: [{ way: 'adapter-says', why: wayOut }] } : isSignal && way('signal')),
    };
  });
  return id;
}

export function resourceFacts({ uid, options, name, knownSites }: Resource, capacity: number): ResourceNode {
  const { kind, library } = options;
  const sites = new Map(knownSites.map(({ frames }) => [frames[0], frames]));
  return {
    type: 'resource',
    uid,
    kind,
    name,
    library,
    stack: options.site?.frames,
    capacity,
    free: 0,
    isPlainAsync: true,
    knownSites: [...sites.values()],
  };
}

function describeHold(graph: GraphBuilder, claim: Claim): HoldNode {
  const { resource, guard, job, awaits } = claim;
  const { progress, stream, waitsFor = awaits?.claims, canEnd, ...doing } = activityOf(claim);
  const inner = waitingInside(claim);
  const isUnobserved = !guard && claim.form === 'guard';
  const isHeldByGuard = !job && (guard ? guard.holders.length > 0 : awaits !== undefined && claim.form !== 'job');
  return {
    type: 'hold',
    resource: resourceNode(graph, resource),
    permits: claim.permits as number,
    since: claim.since,
    stack: stackOf(claim),
    by: [],
    claimId: idOf(claim),
    ...(progress !== undefined && { id: idOf(claim), progress }),
    byGuard: isHeldByGuard ? { id: idOf(claim), canAnyoneRelease: canAnyoneRelease(claim) } : undefined,
    claim: {
      ...doing,
      stream: stream && streamsOf(graph, codeNode).addBody(stream),
      job: job && promiseNode(graph, job),
      guard: guard?.holders.length ? guardFacts(graph, guard, codeNode) : undefined,
      waitsFor: waitsFor?.map((each) => ('state' in each ? claimNode(graph, each as Claim) : graph.actorFor(each))),
      isLost: awaits?.claims.length === 0 || undefined,
      canEnd: claim.holdCanEnd || canEnd,
      doubt: claim.doubt ?? (awaits?.isSure === false ? BY_HAND : undefined),
      inner: inner.map((request) => innerRequest(claim, request, claimNode(graph, request))),
      waitsInFunction: isUnobserved ? waitsInFunctionOf(graph, claim) : undefined,
      hasSeveralPermits: stateOf(resource).capacity > 1,
      releasedBy: { ...resource.releasedBy },
    },
  };
}

function canAnyoneRelease({ resource, guard }: Claim): boolean {
  const { releasedOnlyByGuard, kind } = resource.options;
  const isLock = kind !== 'semaphore' && stateOf(resource).capacity === 1;
  return guard?.identity === 0 || resource.releasedBy.guardless || !(releasedOnlyByGuard || isLock);
}

function waitsInFunctionOf(graph: GraphBuilder, hold: Claim): NodeId[] {
  const waits = take(hold.resource.waiters, MAX_HOLDS).filter((wait) => isInFunctionOf(hold, wait));
  return waits.slice(0, MAX_INNER).flatMap((wait) => (wait.hasGivenUp() ? [] : claimNode(graph, wait)));
}

function waitingInside(claim: Claim | undefined): Claim[] {
  return take(claim?.inner ?? [], MAX_HOLDS)
    .filter(({ state }) => state === 'waiting')
    .slice(0, MAX_INNER);
}

function permitsOf(claims: Claim[]): number {
  return claims.reduce((sum, { permits }) => sum + (permits as number), 0);
}

function waitingOf(graph: GraphBuilder, record: PromiseRecord): Waiting {
  const { detail } = record;
  if (record.settled) return way('ready');
  // A query has one node, by which whoever awaits it can be found.
  if (detail?.claim?.form === 'library' && detail.claim.state !== 'ended')
    return { on: [claimNode(graph, detail.claim)] };
  if (detail?.claim && (detail.claim.state !== 'ended' || detail.claim.discardedAt))
    return onClaim(graph, detail.claim);
  if (detail?.inputs) return onInputs(graph, record);
  const hasTimer = detail?.timer !== undefined && isTimerPending(graph, detail.timer);
  const step = stepOf(record);
  if (step) {
    if (!step.parent) return way('ready');
    const on = [promiseNode(graph, step.parent)];
    if (step.kind !== 'await') return { on };
    const isUnproven = isContested(record) || (record.credit === 'unproven' && step.owner !== record);
    const doubt = isUnproven ? way(hasTimer ? 'timer' : 'unproven-await') : hasTimer && way('own-timer');
    return { on, stack: framesOf(step.site), ...doubt };
  }
  if (hasTimer && record.kind !== 'function') return { role: 'timer', ...way('timer') };
  const needed = detail?.needs?.filter(isPending) ?? [];
  const nodeOf = (each: PromiseRecord | Claim): NodeId =>
    'state' in each ? claimNode(graph, each) : promiseNode(graph, each);
  if (needed.length > 0) return onAll(needed.slice(0, MAX_INPUTS).map(nodeOf), needed.length);
  return { on: likelyNodes(graph, record), byHand: byHandFacts(graph, record), ...way('by-hand') };
}

function onClaim(graph: GraphBuilder, claim: Claim): Waiting {
  if (claim.state === 'waiting' || claim.discardedAt) return { role: 'request', on: [waitNode(graph, claim)] };
  if (claim.state === 'ended' || claim.form === 'guard') return way('ready');
  const waysOut: WayOut[] = claim.holdCanEnd ? [{ way: 'can-end' }] : [];
  if (claim.job) return { role: 'job', on: [promiseNode(graph, claim.job)], waysOut };
  if (claim.awaits) {
    const on = claim.awaits.claims.map((inner) => claimNode(graph, inner));
    return { role: 'job', on, waysOut: claim.awaits.isSure ? waysOut : [...waysOut, { way: 'by-hand' }] };
  }
  return { role: 'job', since: claim.since, id: undefined, waysOut: [...waysOut, { way: 'work-in-flight' }] };
}

function onInputs(graph: GraphBuilder, record: PromiseRecord): Waiting {
  const inputs = inputsOf(record);
  if (inputs.length === 0) return way('by-hand');
  const on = inputs.slice(0, MAX_INPUTS).map((input) => promiseNode(graph, input));
  const stack = framesOf(record.detail!.inputs![0]!.site);
  if (record.kind === 'any')
    return { role: 'race', stack, on, ...(inputs.length > on.length && way('some-unexamined')) };
  const all = record.kind === 'all' ? onAll(on, inputs.length) : { needs: 'all' as const, on };
  return { role: `Promise.${record.kind}`, stack, ...all };
}

function onAll(on: NodeId[], count: number): Waiting {
  const waysOut = on.map((via): WayOut => ({ way: 'sibling-may-fail', via }));
  return { needs: 'all', on, waysOut: count > on.length ? [...waysOut, { way: 'some-unexamined' }] : waysOut };
}

/** What the maker of a hand-resolved promise started: a request under the same hold, or a `then` or a function in its executor. */
function likelyNodes(graph: GraphBuilder, record: PromiseRecord): NodeId[] {
  const inner = waitingInside(claimsIn(record.held)[0]);
  if (inner.length > 0) return inner.map((claim) => waitNode(graph, claim));
  const input = likelyInputOf(record);
  return input ? [promiseNode(graph, input)] : [];
}

function byHandFacts(graph: GraphBuilder, { detail, site, subscriber }: PromiseRecord): ByHandFacts | undefined {
  if (!detail?.resolver || hooks.failed) return undefined;
  const { guard, isLeftAlone, calls } = detail.resolver;
  if (guard.ended) return isLeftAlone ? { lastThrough: calls.lastThrough?.frames } : undefined;
  const awaiter = subscriber && targetOf(subscriber);
  const awaitedAt = callerAt(subscriber?.site ?? awaiter?.site);
  // The second frame is for a promise that a `deferred()` helper makes.
  const makers = site?.places?.filter(({ whose }) => whose === 'user').slice(0, 2) ?? [];
  return {
    resolver: guardFacts(graph, guard, codeNode),
    isAwaitedByLaterCall:
      awaiter !== guard.holders[0]?.record && makers.some((each) => isSameFunction(each, awaitedAt)),
  };
}

function actor(role: string, waiting: Waiting): ActorNode {
  return { type: 'actor', role, needs: 'any', on: [], ...waiting };
}

function way(name: PlainWay): { waysOut: WayOut[] } {
  return { waysOut: [{ way: name }] };
}
