/** Chooses which of the libraries' resources and waits, and which promises, a snapshot describes. */
import { realpathSync } from 'node:fs';
import { types } from 'node:util';
import { framesOf, isLibraryFile } from '../../core/call-site.js';
import { UNSETTLED_AWAIT } from '../../core/entries.js';
import { components, isCycle } from '../../core/graph.js';
import { take } from '../../core/list.js';
import { tracing } from '../../core/tracing.js';
import { dependentsOf, inputsOf, targetOf } from '../../record/await-graph.js';
import { modules } from '../../record/awaits.js';
import { catchUp } from '../../record/context.js';
import { hooks, openSteps } from '../../record/hooks.js';
import { discarded, timeOuts } from '../../record/incidents.js';
import type { Claim, PromiseRecord, Resource } from '../../record/records.js';
import { contended } from '../../record/resource.js';
import { recordOf } from '../../record/stamps.js';
import type { GraphBuilder } from '../builder.js';
import type { NodeId, WaitNode } from '../graph.js';
import { askForAwaitStacks, describeWait, hasAwaitStack, stackOf, stateOf } from './claims.js';
import type { WorkFact } from './facts.js';
import { promiseNode, resourceFacts, resourceNode, waitNode } from './nodes.js';

const MAX_BARE = 2000;

/** This bounds what cannot be sliced, such as copying the snapshot to another thread. A process that is ending has longer. */
const MAX_CORE_NODES = 3000;
const MAX_DRAINED_NODES = 10_000;
/** How many waiters and holders of a resource are looked at closely when there are no hooks. */
const MAX_PROBED = 32;
/** Of one resource in one look, which takes a few milliseconds. */
const MAX_WEAKENED = 20_000;
/** A cycle of jobs is often garbage. If the hook has missed it, it is kept for this many thresholds, until memory is read. */
const KEPT_FOR_READ = 12;
/** A snapshot shows a time-out for this long, so that one of a series is sure to. */
const TIME_OUT_SHOWN_MS = 10_000;

export function* describeCore(graph: GraphBuilder): Iterable<void> {
  catchUp();
  yield* describeResources(graph);
  catchUp();
  if (hooks.failed) return;
  describeIncidents(graph);
  if (tracing.all) describeBarePromises(graph);
}

export function promiseActorFor(graph: GraphBuilder, subject: object): NodeId | undefined {
  const record = types.isPromise(subject) && !hooks.failed ? recordOf(subject) : undefined;
  return record && promiseNode(graph, record);
}

/** The main module, if it is stopped at a top-level `await`. Nobody may be waiting for any other module. */
export function mainModuleNodes(graph: GraphBuilder): NodeId[] {
  if (hooks.failed || (graph.size === 0 && !(graph.drained && tracing.all))) return [];
  const waiting = [...modules].filter(({ waitsOn }) => waitsOn?.parent);
  const isMain = ({ site }: PromiseRecord): boolean =>
    (graph.drained && process.exitCode === UNSETTLED_AWAIT) || site?.frames[0]?.file === mainFile();
  return waiting.filter(isMain).map((record) => promiseNode(graph, record));
}

function mainFile(): string | undefined {
  try {
    return realpathSync(process.argv[1]!);
  } catch {
    return undefined;
  }
}

/**
 * Under `trace: all`, adds the promises that could be hung with no resource involved, and their awaiters. A program has
 * many idle awaits, so only those on a cycle, or on a promise whose resolver is followed, are worth describing.
 */
function describeBarePromises(graph: GraphBuilder): void {
  const steps = [...openSteps];
  const awaited = steps.flatMap(({ parent }) => parent ?? []);
  let described = 0;
  for (const component of components(awaited, inputsOf)) {
    const [first] = component as [PromiseRecord];
    if ((isFollowed(first) || isCycle(component, inputsOf)) && described++ < MAX_BARE) promiseNode(graph, first);
  }
  if (described === 0) return;
  graph.flush();
  let awaiters = 0;
  for (const step of steps) {
    if (graph.find('promise', step.parent!) !== undefined && awaiters++ < MAX_BARE) promiseNode(graph, targetOf(step));
  }
}

function isFollowed({ detail }: PromiseRecord): boolean {
  const resolver = detail?.resolver;
  return resolver !== undefined && (resolver.isLeftAlone ? Boolean(resolver.calls.lastThrough) : !resolver.guard.ended);
}

/** Describes the resources that may be hung, those that have stood still longest first. */
function* describeResources(graph: GraphBuilder): Iterable<void> {
  const suspects: { resource: Resource; stillSince: number }[] = [];
  for (const resource of [...contended]) {
    weakenClaims(resource, graph);
    // Only an index of the resources that have waiters.
    resource.unlistIfQuiet();
    const stillSince = stillSinceOf(resource);
    const isOld = stillSince !== undefined && stillSince <= graph.cutoff;
    if (isOld && (!isIdle(resource) || isWorthShowing(resource, graph))) suspects.push({ resource, stillSince });
    yield;
  }
  const limit = graph.size + (graph.drained ? MAX_DRAINED_NODES : MAX_CORE_NODES);
  for (const { resource } of suspects.sort((a, b) => a.stillSince - b.stillSince)) {
    if (graph.find('resource', resource) !== undefined) continue;
    if (graph.size >= limit) {
      graph.unexamined++;
      continue;
    }
    if (hooks.failed) return;
    catchUp();
    askForAwaitStacks([...take(resource.waiters, MAX_PROBED), ...take(resource.holders, MAX_PROBED)]);
    resourceNode(graph, resource);
    graph.flush();
    yield;
  }
}

/** Waits that were discarded while a function awaited them, and the latest that timed out. */
function describeIncidents(graph: GraphBuilder): void {
  askForAwaitStacks([...discarded]);
  for (const claim of discarded) {
    claim.weaken();
    if (claim.since > graph.cutoff) continue;
    if (claim.promise ? isAwaited(claim.promise) : hasAwaitStack(claim)) waitNode(graph, claim);
  }
  for (const [subject, { at, waiter, holders }] of timeOuts) {
    if (graph.takenAt - at > TIME_OUT_SHOWN_MS) continue;
    // Ages are those of that moment.
    const party = ({ site, since }: typeof waiter): Pick<WaitNode, 'since' | 'stack'> => ({
      since: since + graph.takenAt - at,
      stack: framesOf(site),
    });
    const resource = graph.add(resourceFacts(subject, stateOf(subject).capacity));
    graph.add({ type: 'wait', resource, wants: 1, timedOutAt: at, ...party(waiter) });
    for (const holder of holders) graph.add({ type: 'hold', resource, permits: 1, by: [], ...party(holder) });
  }
  graph.flush();
}

export function* describeCrowd(graph: GraphBuilder): Iterable<void> {
  for (const resource of [...contended]) {
    const id = graph.find('resource', resource);
    if (id === undefined) continue;
    const groups = new Map<object, Map<string, WaitNode>>();
    let looked = 0;
    for (const claim of resource.waiters) {
      if (claim.since > graph.takenAt) break;
      const isClose = looked++ < MAX_PROBED;
      if (graph.find('wait', claim) !== undefined || (isClose && claim.hasGivenUp())) continue;
      const [line = groups] = isClose ? stackOf(claim) : [];
      const stack = claim.site?.frames ?? line;
      if (!groups.has(stack)) groups.set(stack, new Map());
      const key = `${claim.permits} ${claim.waitCanEnd} ${claim.overtakes}`;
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

/** The resources that have waiters, but for those that idle. */
export function backlogs(): WorkFact[] {
  return take(contended, MAX_CORE_NODES).flatMap((resource): WorkFact[] => {
    const { last } = resource.waiters;
    if (!last || isIdle(resource)) return [];
    return [{ kind: 'backlog', since: last.since, resource: resource.uid }];
  });
}

function weakenClaims({ waiters, holders }: Resource, { takenAt, cutoff }: GraphBuilder): void {
  const keptMs = hooks.rests === 0 ? -Infinity : cutoff < takenAt ? (takenAt - cutoff) * KEPT_FOR_READ : Infinity;
  let left = MAX_WEAKENED;
  for (const { first } of [holders, waiters]) {
    for (let claim = first; claim && left > 0; claim = claim.after) {
      const isKept = claim.form === 'job' && takenAt - claim.since < keptMs;
      if (!isKept && claim.weaken()) left--;
    }
  }
}

/** A long queue that moves is only busy. A grant says less about a wait for several permits. */
function stillSinceOf({ waiters: { first }, lastGrantAt }: Resource): number | undefined {
  return first?.permits === 1 ? Math.max(first.since, lastGrantAt) : first?.since;
}

/**
 * A paused queue or a signal that nobody holds is no finding by itself. Every Fastify app has such a queue for as long as
 * it runs, and describing that at each tick would take 1% of a core.
 */
function isIdle(resource: Resource): boolean {
  return resource.holders.size === 0 && (resource.releasedBy.producer || stateOf(resource).wayOut !== undefined);
}

/** A process that is ending shows every wait, and a dump those of the user's. */
function isWorthShowing({ waiters }: Resource, { drained, cutoff, takenAt }: GraphBuilder): boolean {
  const isUsers = (claim: Claim): boolean => stackOf(claim).every(({ file }) => !isLibraryFile(file));
  return drained || (cutoff >= takenAt && take(waiters, MAX_PROBED).some(isUsers));
}

/** Whether a function or a task depends on it. A chain of handlers that ends nowhere, or in a lost race, does not count. */
function isAwaited(promise: PromiseRecord): boolean {
  const chain = promise.settled ? [] : dependentsOf(promise);
  return chain.some(({ subscriber, detail }) => subscriber?.kind === 'await' || detail?.frame || detail?.inputs);
}
