import { framesOf } from '../../core/call-site.js';
import { isWoken, taskOf, undrivenAround } from '../../executor/ancestry.js';
import { context } from '../../executor/context.js';
import type { ClaimRecord, FrameRecord, Need, PermitsRecord, Subject } from '../../executor/records.js';
import type { GraphBuilder } from '../builder.js';
import type { HoldNode, NodeId, ResourceNode, WaitNode, WayOut } from '../graph.js';
import { idOf } from '../record/ids.js';
import { cancellationsOf, describeNeglect, guardHolder, type Holder, holderOf } from './holders.js';
import { firstOf, MOST, type Scene } from './scene.js';
import { pathOf, type Stacks } from './stacks.js';

export function waitNode(scene: Scene, claim: ClaimRecord): NodeId {
  return scene.graph.node('wait', claim, () => ({
    type: 'wait',
    resource: permitsNode(scene, claim.permits),
    wants: claim.wanted - claim.collected,
    since: claim.since,
    name: pathOf(claim.frame!),
    stack: scene.stacks.ofRequest(claim),
    waysOut: cancellationsOf(scene, claim.frame!),
  }));
}

export function eventWaitNode(scene: Scene, frame: FrameRecord, { subject, since }: Need & { on: 'event' }): NodeId {
  const { graph } = scene;
  const resource = graph.node('event', subject, () => {
    addSuspects(scene, resource);
    return resourceOf(subject, 0);
  });
  return graph.node('event wait', frame, () => ({
    type: 'wait',
    resource,
    wants: 1,
    since,
    name: pathOf(frame),
    stack: scene.stacks.of(frame),
    waysOut: [{ way: 'message' }],
  }));
}

function permitsNode(scene: Scene, permits: PermitsRecord): NodeId {
  const id = scene.graph.node('permits', permits, () => {
    const waysOut: WayOut[] = permits.isElastic ? [{ way: 'elastic' }] : [];
    const { some: holds, isAll } = firstOf(permits.holds, MOST.holds);
    if (!isAll) waysOut.push({ way: 'some-unexamined' });
    // Only the head of the queue can have collected some of its permits.
    const head = permits.queue.first;
    for (const claim of head?.collected ? [...holds, head] : holds) scene.graph.add(holdOf(scene, id, claim));
    if (permits.buffered > 0) waysOut.push(...addBuffer(scene, id, permits));
    return {
      ...resourceOf(permits, permits.free),
      ...(permits.kind !== 'read-write lock' && { capacity: permits.capacity }),
      knownSites: [...new Set(holds.slice(0, MOST.waits).flatMap(({ site }) => (site ? [framesOf(site)] : [])))],
      waysOut,
    };
  });
  return id;
}

export function uidOf({ id }: Subject): string {
  return `e${id}`;
}

function resourceOf(subject: Subject, free: number): ResourceNode {
  const { kind, name } = subject;
  return { type: 'resource', uid: uidOf(subject), kind, name, free };
}

function holdOf(scene: Scene, resource: NodeId, claim: ClaimRecord): HoldNode {
  const holder = holderOfClaim(scene, claim);
  const stack = (holder.holderState ? scene.faultStacks : scene.stacks).ofRequest(claim);
  const canAnyoneRelease = claim.permits.kind === 'semaphore';
  const byGuard = claim.stage === 'guarded' ? { id: idOf(claim), canAnyoneRelease } : undefined;
  return { type: 'hold', resource, permits: claim.collected, since: claim.since, stack, byGuard, ...holder };
}

function holderOfClaim(scene: Scene, claim: ClaimRecord): Holder {
  if (claim.stage === 'guarded') return guardHolder(scene, claim);
  if (claim.stage === 'granted') return holderOf(scene, claim.frame!);
  // A waiter with some of its permits can release them only after it gets the rest. On a dry loop, saying so would show a false cycle.
  return holderOf(scene, claim.frame!, scene.graph.drained ? [] : [waitNode(scene, claim)]);
}

/** Buffered messages hold their slots on behalf of whoever has been receiving. Gives the channel's own ways out. */
function addBuffer(scene: Scene, resource: NodeId, { buffered, consumer, queue }: PermitsRecord): WayOut[] {
  addSuspects(scene, resource);
  let frame = consumer;
  while (frame?.isOver) frame = frame.parent?.frame ?? (frame.parent && taskOf(frame));
  if (!frame) return [{ way: 'no-receiver' }];
  const holder = holderOf(scene, frame);
  holder.waysOut.push({ way: 'other-receiver' });
  const stack = scene.stacks.of(frame);
  scene.graph.add({ type: 'hold', resource, permits: buffered, since: queue.first?.since, stack, ...holder });
  return [];
}

/** When nothing can run, any neglected future may be the one that would have sent, signalled or received. */
function addSuspects(scene: Scene, resource: NodeId): void {
  if (!scene.graph.drained) return;
  const suspects = context.neglected.members
    .filter((pinOrStream) => pinOrStream.lastPolledBy?.runtime === context.runtime)
    .flatMap((pinOrStream) => [...pinOrStream.children()].filter(isWoken).map((frame) => ({ frame, pinOrStream })));
  for (const suspect of suspects.slice(0, MOST.suspects)) {
    const { parkedAt, ...neglect } = describeNeglect(scene, suspect.frame, suspect);
    const since = suspect.pinOrStream.neglectedSince;
    const guess: Partial<HoldNode> = {
      holderState: 'undriven-elsewhere',
      stack: parkedAt,
      waysOut: [{ way: 'undriven-elsewhere' }],
    };
    scene.graph.add({ ...neglect, type: 'hold', resource, permits: 0, by: [], since, ...guess });
  }
}

/** Adds the waits on one resource that have no node of their own, equal ones folded. The queue may change at any yield. */
export function* foldWaits(
  graph: GraphBuilder,
  stacks: Stacks,
  permits: PermitsRecord,
  resource: NodeId,
): Generator<void> {
  const folded = new Map<string, WaitNode>();
  for (let claim = permits.queue.first; claim && claim.since <= graph.takenAt;) {
    if (graph.find('wait', claim) === undefined && isDriven(claim)) {
      const stack = stacks.ofRequest(claim);
      const wants = claim.wanted - claim.collected;
      const key = `${wants} ${stack[0]?.file} ${stack[0]?.line}`;
      const wait = folded.get(key);
      if (wait) wait.count!++;
      else {
        const first: WaitNode = { type: 'wait', resource, wants, since: claim.since, stack, count: 1 };
        folded.set(key, { ...first, name: pathOf(claim.frame!) });
        graph.add(folded.get(key)!);
      }
    }
    const next: ClaimRecord | undefined = claim.after;
    yield;
    // If both have left the queue, the place is lost, and the count stays short.
    claim = claim.stage === 'queued' ? claim.after : next?.stage === 'queued' ? next : undefined;
  }
}

/** Whether anyone polls this request. One that nobody polls is no waiter, and matters only for what it holds. */
export function isDriven(claim: ClaimRecord): boolean {
  return undrivenAround(claim.frame!).length === 0;
}
