/** What could drop a frame, or clean up after it. */
import { ancestryOf, isTask, undrivenAround } from '../../executor/ancestry.js';
import type { EnclosureRecord, FrameRecord, KeeperRecord } from '../../executor/records.js';
import type { NodeId, WayOut } from '../graph.js';
import { failureIn, resumes, scopeProceeds, stirs } from './actors.js';
import { firstOf, MOST } from './limits.js';
import { offspringOf } from './offspring.js';
import type { Scene } from './scene.js';
import { aborterOf } from './scopes.js';

export interface Releasers {
  by: NodeId[];
  waysOut: WayOut[];
}

/** The ways in which a wait of `frame` could end without being granted. */
export function cancellationsOf(scene: Scene, frame: FrameRecord): WayOut[] {
  const [undriven] = undrivenAround(frame);
  const { by, waysOut } = undriven ? keepersOf(scene, undriven.keeper) : droppersOf(scene, frame);
  return [
    ...by.map((node): WayOut => ({ way: 'cancellable', via: node })),
    ...waysOut.map((wayOut): WayOut => ({ ...wayOut, way: 'cancellable' })),
  ];
}

/** The clean-up that these scopes have yet to run, which may release a guard. */
export function cleanupsOf(scene: Scene, scopes: Iterable<EnclosureRecord>): Releasers {
  const { some, isAll } = firstOf(scopes, MOST.scopes);
  const ways: Releasers = {
    by: some.map((scope) => scopeProceeds(scene, scope)),
    waysOut: isAll ? [] : [{ way: 'some-unexamined' }],
  };
  for (const scope of some.filter(({ stage }) => stage === 'running')) {
    const { by = [], waysOut = [] } = scope.waiter ? droppersOf(scene, scope.waiter) : {};
    ways.by.push(...by);
    ways.waysOut.push(failureIn(scene, scope), ...waysOut);
  }
  return ways;
}

/** What could drop a frame that is being polled: a race around it, whatever has a pin around it, an abort, or its scope. */
export function droppersOf(scene: Scene, frame: FrameRecord): Releasers {
  const by: NodeId[] = [];
  const waysOut: WayOut[] = [];
  const path = new Set(ancestryOf(frame));
  let scopes = 0;
  for (const outer of path) {
    const { parent } = outer;
    if (isTask(outer) && outer.ties?.hasSignal) waysOut.push({ way: 'holder-has-signal' });
    const scope = isTask(outer) ? aborterOf(outer) : undefined;
    if (scope) {
      waysOut.push(++scopes > MOST.scopes ? { way: 'some-unexamined' } : failureIn(scene, scope));
      if (scope.waiter && scopes <= MOST.scopes) for (const further of ancestryOf(scope.waiter)) path.add(further);
    }
    if (parent?.keepsChildren) {
      const keepers = keepersOf(scene, parent);
      waysOut.push(...keepers.by.map((task): WayOut => ({ way: 'owner-runs', via: task })), ...keepers.waysOut);
    } else if (parent?.endsEarly) by.push(resumes(scene, parent.frame!));
  }
  return { by, waysOut };
}

/** What could poll or drop a pin or a stream. */
export function keepersOf(scene: Scene, { owner, lastPolledBy, startedAt }: KeeperRecord): Releasers {
  const by: NodeId[] = [];
  const waysOut: WayOut[] = owner && !owner.isOver ? [] : [{ way: 'no-owner' }];
  for (const task of new Set([lastPolledBy, owner])) {
    if (!task) continue;
    if (!task.isOver) by.push(stirs(scene, task));
    if (task.ties?.hasSignal) waysOut.push({ way: 'holder-has-signal' });
    const offspring = offspringOf(scene, task, startedAt);
    if (offspring !== undefined) waysOut.push({ way: 'spawned-since-poll', via: offspring });
  }
  return { by, waysOut };
}
