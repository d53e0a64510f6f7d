/** What could drop a frame, or clean up after it. */
import { ancestryOf, isTask, undrivenAround } from '../../executor/ancestry.js';
import type { EnclosureRecord, FrameRecord, PinOrStreamRecord, TaskRecord } from '../../executor/records.js';
import type { NodeId, WayOut } from '../graph.js';
import { failureIn, canResume, scopeProceeds, canRun } from './actors.js';
import { firstOf, MOST, sampleOf, type Scene } from './scene.js';
import { aborterOf } from './stacks.js';

export interface Releasers {
  by: NodeId[];
  waysOut: WayOut[];
}

/** The ways in which a wait of `frame` could end without being granted. */
export function cancellationsOf(scene: Scene, frame: FrameRecord): WayOut[] {
  const [undriven] = undrivenAround(frame);
  const { by, waysOut } = undriven ? driversOf(scene, undriven.pinOrStream) : droppersOf(scene, frame);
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
    if (isTask(outer) && outer.extras?.hasSignal) waysOut.push({ way: 'holder-has-signal' });
    const scope = isTask(outer) ? aborterOf(outer) : undefined;
    if (scope) {
      waysOut.push(++scopes > MOST.scopes ? { way: 'some-unexamined' } : failureIn(scene, scope));
      if (scope.waiter && scopes <= MOST.scopes) for (const further of ancestryOf(scope.waiter)) path.add(further);
    }
    if (parent?.keepsChildren) {
      const drivers = driversOf(scene, parent);
      waysOut.push(...drivers.by.map((task): WayOut => ({ way: 'owner-runs', via: task })), ...drivers.waysOut);
    } else if (parent?.endsEarly) by.push(canResume(scene, parent.frame!));
  }
  return { by, waysOut };
}

/** What could poll or drop a pin or a stream. */
export function driversOf(scene: Scene, { owner, lastPolledBy, startedAt }: PinOrStreamRecord): Releasers {
  const by: NodeId[] = [];
  const waysOut: WayOut[] = owner && !owner.isOver ? [] : [{ way: 'no-owner' }];
  for (const task of new Set([lastPolledBy, owner])) {
    if (!task) continue;
    if (!task.isOver) by.push(canRun(scene, task));
    if (task.extras?.hasSignal) waysOut.push({ way: 'holder-has-signal' });
    const recipients = recipientsOf(scene, task, startedAt);
    if (recipients !== undefined) waysOut.push({ way: 'spawned-since-poll', via: recipients });
  }
  return { by, waysOut };
}

/**
 * Can any task run that `task` has spawned since `from`, while it had a guard or a pin to hand over? Nothing, if it
 * spawned none between `from` and `until`, which are values of `context.sequence`.
 */
export function recipientsOf(scene: Scene, task: TaskRecord, from: number, until = Infinity): NodeId | undefined {
  const recipients = task.extras?.recipients;
  if (!recipients?.size) return undefined;
  const { some, isAll } = sampleOf(scene, recipients);
  const members = some as TaskRecord[];
  // Each task's node leads on to the next younger task's, so that many holds can share one chain of edges.
  const chain = (index: number): NodeId =>
    scene.graph.node(`recipients of ${task.id}`, members[index]!, () => {
      const isLast = index === members.length - 1;
      return {
        type: 'actor',
        role: 'spawned tasks',
        needs: 'any',
        on: [canRun(scene, members[index]!), ...(isLast ? [] : [chain(index + 1)])],
        waysOut: isLast && !isAll ? [{ way: 'spawned-unexamined' }] : [],
      };
    });
  const first = members.findIndex(({ id }) => id >= from);
  if (first < 0) return isAll ? undefined : chain(members.length - 1);
  return members[first]!.id < until ? chain(first) : undefined;
}
