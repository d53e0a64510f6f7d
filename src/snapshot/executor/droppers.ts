/** What could drop a frame, or clean up after it. */
import { ancestryOf, isTask, undrivenAround } from '../../executor/ancestry.js';
import type { EnclosureRecord, FrameRecord, KeeperRecord } from '../../executor/records.js';
import type { Escape, NodeId } from '../graph.js';
import { failureIn, resumes, scopeProceeds, stirs } from './actors.js';
import { ESCAPES, via } from './escapes.js';
import { firstOf, MOST } from './limits.js';
import { offspringOf } from './offspring.js';
import type { Scene } from './scene.js';
import { aborterOf } from './scopes.js';

export interface Releasers {
  by: NodeId[];
  escapes: Escape[];
}

/** The ways in which a wait of `frame` could end without being granted. */
export function cancellationsOf(scene: Scene, frame: FrameRecord): Escape[] {
  const [undriven] = undrivenAround(frame);
  const { by, escapes } = undriven ? keepersOf(scene, undriven.keeper) : droppersOf(scene, frame);
  return [
    ...by.map((node) => via(ESCAPES.cancellable, node)),
    ...escapes.map((escape) => ({ ...escape, ...ESCAPES.cancellable })),
  ];
}

/** The clean-up that these scopes have yet to run, which may release a guard. */
export function cleanupsOf(scene: Scene, scopes: Iterable<EnclosureRecord>): Releasers {
  const { some, isAll } = firstOf(scopes, MOST.scopes);
  const ways: Releasers = {
    by: some.map((scope) => scopeProceeds(scene, scope)),
    escapes: isAll ? [] : [ESCAPES.tooMany],
  };
  for (const scope of some.filter(({ stage }) => stage === 'running')) {
    const { by = [], escapes = [] } = scope.waiter ? droppersOf(scene, scope.waiter) : {};
    ways.by.push(...by);
    ways.escapes.push(failureIn(scene, scope), ...escapes);
  }
  return ways;
}

/** What could drop a frame that is being polled: a race around it, whatever has a pin around it, an abort, or its scope. */
export function droppersOf(scene: Scene, frame: FrameRecord): Releasers {
  const by: NodeId[] = [];
  const escapes: Escape[] = [];
  const path = new Set(ancestryOf(frame));
  let scopes = 0;
  for (const outer of path) {
    const { parent } = outer;
    if (isTask(outer) && outer.ties?.hasSignal) escapes.push(ESCAPES.signal);
    const scope = isTask(outer) ? aborterOf(outer) : undefined;
    if (scope) {
      escapes.push(++scopes > MOST.scopes ? ESCAPES.tooMany : failureIn(scene, scope));
      if (scope.waiter && scopes <= MOST.scopes) for (const further of ancestryOf(scope.waiter)) path.add(further);
    }
    if (parent?.keepsChildren) {
      const keepers = keepersOf(scene, parent);
      escapes.push(...keepers.by.map((task) => via(ESCAPES.mayResume, task)), ...keepers.escapes);
    } else if (parent?.endsEarly) by.push(resumes(scene, parent.frame!));
  }
  return { by, escapes };
}

/** What could poll or drop a pin or a stream. */
export function keepersOf(scene: Scene, { owner, lastPolledBy, startedAt }: KeeperRecord): Releasers {
  const by: NodeId[] = [];
  const escapes: Escape[] = owner && !owner.isOver ? [] : [ESCAPES.ownerless];
  for (const task of new Set([lastPolledBy, owner])) {
    if (!task) continue;
    if (!task.isOver) by.push(stirs(scene, task));
    if (task.ties?.hasSignal) escapes.push(ESCAPES.signal);
    const offspring = offspringOf(scene, task, startedAt);
    if (offspring !== undefined) escapes.push(via(ESCAPES.spawnedSince, offspring));
  }
  return { by, escapes };
}
