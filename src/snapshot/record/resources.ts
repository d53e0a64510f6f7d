import { framesOf, type Stack } from '../../core/call-site.js';
import { warnOnce } from '../../core/faults.js';
import type { Claim } from '../../record/claim.js';
import { isAwaited } from '../../record/promise.js';
import type { Resource } from '../../record/resource.js';
import { tracker } from '../../record/tracker.js';
import type { GraphBuilder } from '../builder.js';
import type { Escape, HoldNode, NodeId, ResourceNode, WaitNode } from '../graph.js';
import { describeHold, isDedicated } from './holds.js';

/** These bound what cannot be sliced: describing one resource, and copying the snapshot to another thread. */
const MAX_CORE_NODES = 3000;
const MAX_HOLDS = 600;

const DEDICATED: Escape = { certainty: 'possible', why: 'A holder that seems to keep it on purpose may yet let go.' };

/** Describes the resources that may be hung, those that have stood still longest first. */
export function* describeResources(graph: GraphBuilder): Iterable<void> {
  const suspects: { resource: Resource; stillSince: number }[] = [];
  for (const resource of [...tracker.contended]) {
    const stillSince = stillSinceOf(graph, resource);
    if (stillSince <= graph.cutoff) suspects.push({ resource, stillSince });
    yield;
  }
  const limit = graph.drained ? Infinity : graph.size + MAX_CORE_NODES;
  for (const { resource } of suspects.sort((a, b) => a.stillSince - b.stillSince)) {
    if (graph.find('resource', resource) !== undefined) continue;
    if (graph.size >= limit) {
      graph.unexamined++;
      continue;
    }
    yield* readSitesAhead(resource);
    if (tracker.hooks.failed) return;
    tracker.catchUp();
    resourceNode(graph, resource);
    graph.flush();
    yield;
  }
}

function stillSinceOf({ cutoff }: GraphBuilder, resource: Resource): number {
  // Clearing jobs that nobody waits for is what `clear()` is for. A young one may yet be awaited.
  for (const claim of resource.discarded) if (claim.since <= cutoff && !isAwaited(claim.promise)) claim.ended();
  if (resource.unlistIfQuiet() || tracker.hooks.failed) return Infinity;
  const oldest = resource.waiting.first!;
  // A long queue that moves is only busy. A grant says less about a wait for several permits.
  const isMoving = oldest.permits === 1 && !oldest.discardedAt;
  return isMoving ? Math.max(oldest.since, resource.lastGrantAt) : oldest.since;
}

/** Formatting stacks is most of the cost of describing holds, and unlike the rest it need not be done at one instant. */
function* readSitesAhead({ holding }: Resource): Iterable<void> {
  let count = 0;
  for (const hold of holding) {
    if (count++ >= MAX_HOLDS) return;
    framesOf(hold.site);
    framesOf(hold.inner?.values().next().value?.site);
    yield;
  }
}

export function resourceNode(graph: GraphBuilder, resource: Resource): NodeId {
  const id: NodeId = graph.node('resource', resource, () => {
    const { capacity, wayOut } = stateOf(resource);
    // Nobody holds a signal: its waiters are idle consumers.
    const isSignal = resource.seen.asSignal || capacity === 0;
    const dedicated = new Set(resource.holding.size > MAX_HOLDS ? [] : [...resource.holding].filter(isDedicated));
    if (dedicated.size === resource.holding.size) dedicated.clear();
    let held = 0;
    let examined = 0;
    let count = 0;
    for (let claim = resource.holding.first; claim; claim = claim.after) {
      const hold = claim;
      held += hold.permits as number;
      if (isSignal || dedicated.has(hold) || count++ >= MAX_HOLDS) continue;
      examined = held;
      graph.node('hold', hold, () => describeHold(graph, hold, id));
    }
    if (count > MAX_HOLDS) graph.add(otherHolds(graph, resource, id, held - examined));
    const why = wayOut ?? (isSignal ? 'Something other than a holder releases it.' : undefined);
    return {
      type: 'resource',
      uid: resource.uid,
      kind: resource.options.kind,
      name: resource.name,
      library: resource.options.library,
      capacity,
      free: Math.max(0, capacity - held),
      knownSites: [...resource.knownSites.values()],
      escapes:
        why !== undefined
          ? [{ certainty: 'sure', why }]
          : [...(dedicated.size > 0 ? [DEDICATED] : []), ...alarmFor(resource)],
    } satisfies ResourceNode;
  });
  return id;
}

/** Any code can cancel the waiters, raise the capacity or call a stored guard, and a timer is how that gets run. */
function alarmFor({ waiting, holding }: Resource): Escape[] {
  const since = Math.max(waiting.first?.since ?? 0, holding.last?.since ?? 0);
  const afterMs = tracker.nextAlarm(since) - since;
  const why = 'A timer that was set before the wait began is about to fire, and may end it.';
  return afterMs === Infinity ? [] : [{ certainty: 'possible', why, afterMs }];
}

/** Those that there is no time for are presumed to fare as the oldest does. */
function otherHolds(graph: GraphBuilder, { holding }: Resource, resource: NodeId, permits: number): HoldNode {
  const escapes: Escape[] = [{ certainty: 'likely', why: `Only its ${MAX_HOLDS} oldest holders were examined.` }];
  const by = [
    graph.add({ type: 'actor', role: 'other holders', needs: 'any', on: [graph.find('hold', holding.first!)!] }),
  ];
  return {
    type: 'hold',
    resource,
    permits,
    since: holding.last!.since,
    stack: framesOf(holding.last!.site),
    by,
    escapes,
  };
}

export function waitNode(graph: GraphBuilder, claim: Claim): NodeId {
  return graph.node('wait', claim, () => describeWait(claim, resourceNode(graph, claim.resource)));
}

export function* describeCrowd(graph: GraphBuilder): Iterable<void> {
  for (const resource of [...tracker.contended]) {
    const id = graph.find('resource', resource);
    if (id === undefined) continue;
    const groups = new Map<Stack, Map<string, WaitNode>>();
    for (const claim of resource.waiting) {
      if (claim.since > graph.takenAt) break;
      if (graph.find('wait', claim) !== undefined) continue;
      const stack = framesOf(claim.site);
      if (!groups.has(stack)) groups.set(stack, new Map());
      const key = `${claim.permits} ${claim.waitCanEnd} ${claim.discardedAt !== undefined}`;
      const group = groups.get(stack)!.get(key);
      if (group) group.count = (group.count ?? 1) + 1;
      else {
        const node = describeWait(claim, id);
        groups.get(stack)!.set(key, node);
        graph.add(node);
      }
      yield;
    }
  }
}

function describeWait(claim: Claim, resource: NodeId): WaitNode {
  return {
    type: 'wait',
    resource,
    wants: wantsOf(claim),
    since: claim.since,
    stack: framesOf(claim.site),
    ...(claim.discardedAt && { fault: 'discarded', discardedAt: claim.discardedAt }),
    ...(claim.waitCanEnd && { escapes: [{ certainty: 'sure', why: 'A timeout or a signal can end the wait.' }] }),
  };
}

function wantsOf({ discardedAt, permits, resource, overtakes }: Claim): WaitNode['wants'] {
  if (discardedAt) return Number.MAX_SAFE_INTEGER;
  const headWants = overtakes ? undefined : (resource.options.firstWants ?? resource.options.headWants);
  const instance = headWants && resource.instance;
  return permits !== 'idle' && instance ? Math.max(permits, headWants(instance) || 0) : permits;
}

function stateOf(resource: Resource): { capacity: number; wayOut: string | undefined } {
  try {
    const { instance } = resource;
    const capacity = resource.capacity();
    if (!(capacity >= 0)) throw new Error(`its capacity is ${capacity}`);
    return { capacity, wayOut: instance && resource.options.wayOut?.(instance) };
  } catch (error) {
    warnOnce(`the adapter for ${resource.options.library ?? resource.options.kind} failed`, error);
    return { capacity: Infinity, wayOut: 'Its state could not be read.' };
  }
}
