/** Who has a guard now, and who could make them let go of it. */
import { framesOf } from '../../core/call-site.js';
import { isTask, isWoken, taskOf, undrivenAround, type Undriven } from '../../executor/ancestry.js';
import type { ClaimRecord, FrameRecord } from '../../executor/records.js';
import type { HoldNode, NodeId, WayOut } from '../graph.js';
import { actorOf, hasTimer, resumes, stirs } from './actors.js';
import { cleanupsOf, droppersOf, keepersOf } from './droppers.js';
import { offspringOf } from './offspring.js';
import { needOf } from './sample.js';
import type { Scene } from './scene.js';
import { pathOf, scopeOf } from './scopes.js';

export interface Custody extends Pick<HoldNode, 'by' | 'name' | 'holderState' | 'parkedAt' | 'stoppedAt'> {
  waysOut: WayOut[];
}

/** The custody of whatever `frame` holds while it waits. `progress` replaces the frame as what gets it past that wait. */
export function custodyOf(scene: Scene, frame: FrameRecord, progress?: NodeId[]): Custody {
  const undriven = undrivenAround(frame);
  if (undriven.length > 0) return undrivenCustody(scene, frame, undriven);
  const { by, waysOut } = droppersOf(scene, frame);
  return { name: pathOf(frame), by: [...(progress ?? [resumes(scene, frame)]), ...by], waysOut };
}

/** The custody of a guard, which may have been passed on since `receiver` got it. */
export function guardCustody(scene: Scene, claim: ClaimRecord): Custody {
  const { task, permits, guardedAt } = claim;
  if (!claim.frame || !task) return { by: [], waysOut: [{ way: 'taken-outside-task' }] };
  const custody = resultCustody(scene, claim.frame);
  const { waysOut } = custody;
  if (!custody.holderState && isAskingAgainInLoop(claim)) waysOut.push({ way: 'holder-loops' });
  if (permits.isHandedAround) waysOut.push({ way: 'released-elsewhere-before' });
  if (task.ties && task.ties.sentAt >= guardedAt) waysOut.push({ way: 'holder-sent-object' });
  const timers = custody.holderState === 'undriven' ? [] : (task.ties?.timers ?? []);
  if (timers.some(({ timer, setAt }) => setAt >= guardedAt && !timer._destroyed))
    waysOut.push({ way: 'holder-set-timer' });
  // A future that is not being polled has spawned nothing since it last was.
  const offspring = offspringOf(scene, task, guardedAt, undrivenAround(claim.frame)[0]?.keeper.leftAt);
  if (offspring !== undefined) {
    const isPermit = permits.isHandedAround || permits.kind === 'semaphore';
    waysOut.push({ way: isPermit ? 'spawned-since-permit' : 'spawned-since-guard', via: offspring });
  }
  return custody;
}

/** The custody of something that `receiver` was given. Once that has returned, it follows the result. */
export function resultCustody(scene: Scene, receiver: FrameRecord): Custody {
  let frame = receiver;
  while (frame.heir && mayReturnGuard(frame)) frame = frame.heir;
  if (frame.isOver) return finishedCustody(scene, frame);
  const custody = custodyOf(scene, frame);
  // Its own scope cleans up only once it has ended, but any other may do so first.
  const task = taskOf(frame);
  const others = [...(task?.ties?.deferredTo ?? [])].filter((scope) => scope !== scopeOf(task));
  const cleanups = cleanupsOf(scene, others);
  custody.by.push(...cleanups.by);
  custody.waysOut.push(...cleanups.waysOut);
  // What the new task has done with it since was not recorded.
  if (frame !== receiver && task !== taskOf(receiver)) custody.waysOut.push({ way: 'in-result' });
  return custody;
}

export function describeNeglect(
  scene: Scene,
  holder: FrameRecord,
  { frame, keeper }: Undriven,
): Omit<Custody, 'by' | 'waysOut'> {
  const task = keeper.lastPolledBy ?? keeper.owner;
  const driver = keeper.home && !keeper.home.isOver && taskOf(keeper.home) === task ? keeper.home : task;
  return {
    name: keeper.nameOf(frame) ?? pathOf(frame),
    holderState: 'undriven',
    parkedAt: scene.faultStacks.of(holder),
    stoppedAt: driver && scene.faultStacks.of(driver),
  };
}

function undrivenCustody(scene: Scene, holder: FrameRecord, undriven: Undriven[]): Custody {
  const neglected = undriven.find(({ frame }) => isWoken(frame)) ?? undriven.find(({ frame }) => hasTimer(frame));
  const { by, waysOut } = keepersOf(scene, undriven[0]!.keeper);
  // Until it is woken it would be no further on if it were polled, so follow what it waits for.
  if (!neglected)
    return { name: pathOf(holder), by: [...undriven.map(({ frame }) => stirs(scene, frame)), ...by], waysOut };
  const neglect = describeNeglect(scene, holder, neglected);
  if (!isWoken(neglected.frame)) return { ...neglect, by, waysOut };
  // A task that can run may yet come back to it, but not for ever.
  const { graph } = scene;
  const patience = graph.node('patience', neglected.keeper, () => ({
    ...actorOf(neglected.frame, { needs: 'any', on: [], waysOut: [{ way: 'owner-runs' }] }),
    role: 'wake-up',
    since: neglected.keeper.neglectedSince,
  }));
  const inTime = by.map((task) => graph.add(actorOf(neglected.frame, { needs: 'all', on: [task, patience] })));
  return { ...neglect, by: inTime, waysOut };
}

function finishedCustody(scene: Scene, frame: FrameRecord): Custody {
  const { parent } = frame;
  const name = pathOf(frame);
  const deferredTo = taskOf(frame)?.ties?.deferredTo;
  // A result that is only waiting for its join, or for its stream to be read, has not been put aside for clean-up.
  if (deferredTo?.size && (isTask(frame) || !mayReturnGuard(frame))) return { name, ...cleanupsOf(scene, deferredTo) };
  if (!mayReturnGuard(frame)) {
    const task = taskOf(frame);
    const waysOut: WayOut[] = [{ way: 'holder-finished' }];
    if (task && !task.isOver) waysOut.push({ way: 'holders-task-runs', via: stirs(scene, task) });
    return { name, holderState: 'finished', by: [], waysOut };
  }
  if (parent?.keepsChildren) return { name, holderState: 'finished-unread', ...keepersOf(scene, parent) };
  // A finished branch, whose join is waiting for the others.
  const joiner = parent?.frame;
  if (joiner && Object.is(joiner.leaf, parent)) return custodyOf(scene, joiner);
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
