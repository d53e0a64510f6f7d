/** Who has a guard now, and who could make them let go of it. */
import { framesOf } from '../../core/call-site.js';
import { ancestryOf, isTask, isWoken, taskOf, type Undriven, undrivenAround } from '../../executor/ancestry.js';
import type {
  ClaimRecord,
  EnclosureRecord,
  FrameRecord,
  PinOrStreamRecord,
  TaskRecord,
} from '../../executor/records.js';
import type { HoldNode, NodeId, WayOut } from '../graph.js';
import { actorOf, canResume, canRun, failureIn, hasTimer, scopeProceeds } from './actors.js';
import { firstOf, MOST, needOf, sampleOf, type Scene } from './scene.js';
import { aborterOf, pathOf, scopeOf } from './stacks.js';

interface Releasers {
  by: NodeId[];
  waysOut: WayOut[];
}

export type Holder = Releasers & Pick<HoldNode, 'name' | 'holderState' | 'parkedAt' | 'stoppedAt'>;

/** Describes `frame` as a holder. It can release once it resumes or, if `progress` is given, once one of those nodes can run. */
export function holderOf(scene: Scene, frame: FrameRecord, progress?: NodeId[]): Holder {
  const undriven = undrivenAround(frame);
  if (undriven.length > 0) return undrivenHolder(scene, frame, undriven);
  const { by, waysOut } = droppersOf(scene, frame);
  return { name: pathOf(frame), by: [...(progress ?? [canResume(scene, frame)]), ...by], waysOut };
}

/** Who has the guard of `claim` now. The frame that received it may have passed it on. */
export function guardHolder(scene: Scene, claim: ClaimRecord): Holder {
  const { task, permits, guardedAt } = claim;
  if (!claim.frame || !task) return { by: [], waysOut: [{ way: 'taken-outside-task' }] };
  const holder = resultHolder(scene, claim.frame);
  const { waysOut } = holder;
  if (!holder.holderState && isAskingAgainInLoop(claim)) waysOut.push({ way: 'holder-loops' });
  if (permits.isHandedAround) waysOut.push({ way: 'released-elsewhere-before' });
  if (task.extras && task.extras.sentAt >= guardedAt) waysOut.push({ way: 'holder-sent-object' });
  const timers = holder.holderState === 'undriven' ? [] : (task.extras?.timers ?? []);
  if (timers.some(({ timer, setAt }) => setAt >= guardedAt && !timer._destroyed))
    waysOut.push({ way: 'holder-set-timer' });
  // A future that is not being polled has spawned nothing since it last was.
  const recipients = recipientsOf(scene, task, guardedAt, undrivenAround(claim.frame)[0]?.pinOrStream.leftAt);
  if (recipients !== undefined) {
    const isPermit = permits.isHandedAround || permits.kind === 'semaphore';
    waysOut.push({ way: isPermit ? 'spawned-since-permit' : 'spawned-since-guard', via: recipients });
  }
  return holder;
}

/** Who has a guard that `receiver` was given. If `receiver` has returned an object, the guard may have gone with that. */
export function resultHolder(scene: Scene, receiver: FrameRecord): Holder {
  let frame = receiver;
  while (frame.heir && mayReturnGuard(frame)) frame = frame.heir;
  if (frame.isOver) return finishedHolder(scene, frame);
  const holder = holderOf(scene, frame);
  // The task's own scope cleans up only after the task ends. Another scope that it deferred to may release the guard sooner.
  const task = taskOf(frame);
  const others = [...(task?.extras?.deferredTo ?? [])].filter((scope) => scope !== scopeOf(task));
  const cleanups = cleanupsOf(scene, others);
  holder.by.push(...cleanups.by);
  holder.waysOut.push(...cleanups.waysOut);
  // What the new task has done with it since was not recorded.
  if (frame !== receiver && task !== taskOf(receiver)) holder.waysOut.push({ way: 'in-result' });
  return holder;
}

export function describeNeglect(
  scene: Scene,
  holder: FrameRecord,
  { frame, pinOrStream }: Undriven,
): Omit<Holder, 'by' | 'waysOut'> {
  const task = pinOrStream.lastPolledBy ?? pinOrStream.owner;
  const driver =
    pinOrStream.home && !pinOrStream.home.isOver && taskOf(pinOrStream.home) === task ? pinOrStream.home : task;
  return {
    name: pinOrStream.nameOf(frame) ?? pathOf(frame),
    holderState: 'undriven',
    parkedAt: scene.faultStacks.of(holder),
    stoppedAt: driver && scene.faultStacks.of(driver),
  };
}

function undrivenHolder(scene: Scene, holder: FrameRecord, undriven: Undriven[]): Holder {
  const neglected = undriven.find(({ frame }) => isWoken(frame)) ?? undriven.find(({ frame }) => hasTimer(frame));
  const { by, waysOut } = driversOf(scene, undriven[0]!.pinOrStream);
  // Polling it would not help until it is woken, so what matters is the thing that it waits for.
  if (!neglected)
    return { name: pathOf(holder), by: [...undriven.map(({ frame }) => canRun(scene, frame)), ...by], waysOut };
  const neglect = describeNeglect(scene, holder, neglected);
  if (!isWoken(neglected.frame)) return { ...neglect, by, waysOut };
  // A task that can run may yet poll it again. That is believed only for a while after the wake.
  const { graph } = scene;
  const patience = graph.node('patience', neglected.pinOrStream, () => ({
    ...actorOf(neglected.frame, { needs: 'any', on: [], waysOut: [{ way: 'owner-runs' }] }),
    role: 'wake-up',
    since: neglected.pinOrStream.neglectedSince,
  }));
  const inTime = by.map((task) => graph.add(actorOf(neglected.frame, { needs: 'all', on: [task, patience] })));
  return { ...neglect, by: inTime, waysOut };
}

function finishedHolder(scene: Scene, frame: FrameRecord): Holder {
  const { parent } = frame;
  const name = pathOf(frame);
  const deferredTo = taskOf(frame)?.extras?.deferredTo;
  // A result that is only waiting for its join, or for its stream to be read, has not been put aside for clean-up.
  if (deferredTo?.size && (isTask(frame) || !mayReturnGuard(frame))) return { name, ...cleanupsOf(scene, deferredTo) };
  if (!mayReturnGuard(frame)) {
    const task = taskOf(frame);
    const waysOut: WayOut[] = [{ way: 'holder-finished' }];
    if (task && !task.isOver) waysOut.push({ way: 'holders-task-runs', via: canRun(scene, task) });
    return { name, holderState: 'finished', by: [], waysOut };
  }
  if (parent?.keepsChildren) return { name, holderState: 'finished-unread', ...driversOf(scene, parent) };
  // A finished branch, whose join is waiting for the others.
  const joiner = parent?.frame;
  if (joiner && Object.is(joiner.leaf, parent)) return holderOf(scene, joiner);
  return { name, by: [], waysOut: [{ way: 'in-result' }] };
}

/**
 * A loop that comes back to the same acquire without releasing has usually given the guard to a callback, as in
 * `request().finally(() => permit.release())`. Re-entry comes from another line, or through a deeper stack.
 */
function isAskingAgainInLoop({ frame, permits, site }: ClaimRecord): boolean {
  const need = needOf(frame!);
  if (need?.on !== 'permits' || need.claim.permits !== permits) return false;
  // A lock that is busy enough to have missed a site has also shown by now whether its guards are handed around.
  if (!site || !need.claim.site) return permits.kind === 'semaphore';
  return framesOf(site) === framesOf(need.claim.site);
}

function mayReturnGuard({ state, outcome }: FrameRecord): boolean {
  return state === 'returned' && Object(outcome) === outcome;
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
function droppersOf(scene: Scene, frame: FrameRecord): Releasers {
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
function driversOf(scene: Scene, { owner, lastPolledBy, startedAt }: PinOrStreamRecord): Releasers {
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
function recipientsOf(scene: Scene, task: TaskRecord, from: number, until = Infinity): NodeId | undefined {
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
