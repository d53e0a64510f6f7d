/** Chooses which of the executor's resources and waits a snapshot describes. */
import { taskOf } from '../../executor/ancestry.js';
import { context } from '../../executor/context.js';
import { BUILT_IN, type FrameRecord, type PermitsRecord } from '../../executor/records.js';
import type { Subscription } from '../../futures/wait.js';
import type { GraphBuilder } from '../builder.js';
import type { ActorNode, NodeId } from '../graph.js';
import { canResume } from './actors.js';
import { cleanupsOf, resultHolder } from './holders.js';
import { eventWaitNode, foldWaits, isDriven, waitNode } from './resources.js';
import { firstOf, MOST, type Scene } from './scene.js';
import { Stacks } from './stacks.js';

const scenes = new WeakMap<GraphBuilder, Scene>();

export function* describeExecutorCore(graph: GraphBuilder): Iterable<void> {
  for (const permits of longestWaitedFor(graph.cutoff)) {
    const scene = sceneOf(graph);
    scene.examined.push(permits);
    let waits = 0;
    for (let claim = permits.queue.first; claim && waits < MOST.waits; claim = claim.after) {
      if (!isDriven(claim)) continue;
      waitNode(scene, claim);
      waits++;
    }
    graph.flush();
    yield;
  }
}

export function* describeExecutorCrowd(graph: GraphBuilder): Iterable<void> {
  const stacks = new Stacks(MOST.crowdStacks);
  for (const permits of scenes.get(graph)?.examined ?? []) {
    const resource = graph.find('permits', permits);
    if (resource !== undefined) yield* foldWaits(graph, stacks, permits, resource);
  }
}

export function executorActorFor(graph: GraphBuilder, subject: object): NodeId | undefined {
  if (!(BUILT_IN in subject)) return undefined;
  const scene = sceneOf(graph);
  if ('steps' in subject) return canResume(scene, subject as object as FrameRecord);
  return graph.node('receiver', subject, () => receiverOf(scene, subject as Subscription));
}

function sceneOf(graph: GraphBuilder): Scene {
  const scene = scenes.get(graph) ?? newScene(graph);
  if (scene.slice !== graph.slice) {
    scene.slice = graph.slice;
    for (const remembered of [scene.stacks, scene.faultStacks, scene.samples]) remembered.clear();
  }
  return scene;
}

function newScene(graph: GraphBuilder): Scene {
  const scene: Scene = {
    graph,
    stacks: new Stacks(MOST.coreStacks),
    faultStacks: new Stacks(MOST.faultStacks),
    samples: new Map(),
    examined: [],
    slice: graph.slice,
    waitOf: (frame, need) => (need.on === 'permits' ? waitNode(scene, need.claim) : eventWaitNode(scene, frame, need)),
  };
  scenes.set(graph, scene);
  return scene;
}

function longestWaitedFor(cutoff: number): PermitsRecord[] {
  const { members } = context.contended;
  const times = new Float64Array(members.length);
  for (let index = 0; index < members.length; index++) times[index] = members[index]!.queue.first!.since;
  const latest = members.length > MOST.resources ? Math.min(cutoff, times.toSorted()[MOST.resources - 1]!) : cutoff;
  const overdue = members.filter((_, index) => times[index]! <= latest).slice(0, MOST.resources);
  // Tasks on virtual time belong only in snapshots that are taken on it.
  return overdue.filter(({ queue }) => taskOf(queue.first!.frame!)?.runtime === context.runtime);
}

/** Can a guard that a promise gave to `wait` be released? */
function receiverOf(scene: Scene, { waits, droppedBy }: Subscription): ActorNode {
  const actor = { type: 'actor', role: 'future', needs: 'any' } as const;
  const { some, isAll } = firstOf(waits, MOST.children);
  const receivers = some.map(({ frame }): ActorNode => {
    const { by, name, holderState, waysOut, parkedAt } = resultHolder(scene, frame!);
    return { ...actor, on: by, name, holderState, waysOut, stack: parkedAt };
  });
  if (receivers.length === 1) return receivers[0]!;
  if (receivers.length > 1) {
    return {
      ...actor,
      on: receivers.map((one) => scene.graph.add(one)),
      waysOut: isAll ? [] : [{ way: 'some-unexamined' }],
    };
  }
  const deferredTo = droppedBy?.deferredTo;
  if (!deferredTo?.size) return { ...actor, on: [], holderState: 'dropped' };
  const { by, waysOut } = cleanupsOf(scene, deferredTo);
  return { ...actor, on: by, waysOut };
}
