import { isTask, nameOf } from '../../executor/ancestry.js';
import type { Frame } from '../../executor/frame.js';
import type { Need } from '../../executor/leaf.js';
import type { TaskFrame } from '../../executor/task.js';
import type { ActorNode, Escape, NodeId } from '../graph.js';
import { ESCAPES } from './escapes.js';
import type { Scene } from './index.js';
import { firstOf, MOST } from './limits.js';
import { eventWaitNode, waitNode } from './resources.js';

type Condition = Pick<ActorNode, 'needs' | 'on' | 'escapes'>;

/** Can the frame get past its wait, if it is polled? */
export function resumes(scene: Scene, frame: Frame): NodeId {
  return scene.graph.node('resumes', frame, () => {
    const actor = actorOf(frame, conditionOf(scene, frame));
    return { ...actor, stack: scene.stacks.of(frame) };
  });
}

/** Can any code run in the frame, or in what it polls? One branch of a join can, while the join cannot end. */
export function stirs(scene: Scene, frame: Frame): NodeId {
  const need = needOf(frame);
  const polled = firstOf(need?.on === 'frames' ? need.polls : [], MOST.children);
  if (polled.some.length === 0) return resumes(scene, frame);
  return scene.graph.node('stirs', frame, () => {
    const on = polled.some.map((child) => stirs(scene, child));
    return actorOf(frame, { needs: 'any', on, escapes: polled.isAll ? [] : [ESCAPES.tooMany] });
  });
}

/** Can any task run that `task` has spawned since `sequence`, while it had a guard or a pin to hand over? */
export function offspringSince(scene: Scene, task: TaskFrame, sequence: number): NodeId | undefined {
  const offspring = task.ties?.offspring;
  if (!offspring?.size) return undefined;
  let family = scene.families.get(task);
  if (!family) scene.families.set(task, (family = [...offspring].slice(-MOST.children)));
  const isAll = family.length === offspring.size;
  // A chain from each to the younger ones, so that many holds share its edges.
  const chain = (members: TaskFrame[], index: number): NodeId =>
    scene.graph.node(`offspring of ${task.id}`, members[index]!, () => ({
      type: 'actor',
      role: 'spawned tasks',
      needs: 'any',
      on: [stirs(scene, members[index]!), ...(index + 1 < members.length ? [chain(members, index + 1)] : [])],
      escapes: index === 0 && !isAll ? [ESCAPES.tooMany] : [],
    }));
  const first = family.findIndex(({ id }) => id >= sequence);
  return first < 0 ? undefined : chain(family, first);
}

/** Whether a timer will wake the frame, whatever else happens. */
export function hasTimer(frame: Frame): boolean {
  const need = needOf(frame);
  return need?.on === 'frames' ? firstOf(need.polls, MOST.children).some.some(hasTimer) : need?.on === 'timer';
}

export function actorOf(frame: Frame, condition: Condition): ActorNode {
  const name = nameOf(frame);
  return { type: 'actor', role: isTask(frame) ? 'task' : 'future', ...(name !== undefined && { name }), ...condition };
}

/** Nothing, if the frame is not waiting. */
function needOf(frame: Frame): Need | undefined {
  return frame.woken ? undefined : frame.leaf?.need();
}

function conditionOf(scene: Scene, frame: Frame): Condition {
  const need = needOf(frame);
  const escapes: Escape[] = isTask(frame) && frame.ties?.hasSignal ? [ESCAPES.signal] : [];
  const waitingOn = (node: NodeId): Condition => ({ needs: 'any', on: [node], escapes });
  switch (need?.on) {
    case undefined:
      return { needs: 'any', on: [], escapes: [frame.isOver ? ESCAPES.finished : ESCAPES.running] };
    case 'timer':
      return { needs: 'any', on: [], escapes: [ESCAPES.timer] };
    case 'permits':
      return waitingOn(waitNode(scene, need.claim));
    case 'event':
      return waitingOn(eventWaitNode(scene, frame, need));
    case 'promise':
      return waitingOn(scene.graph.actorFor(need.promise));
    case 'frames': {
      const { some, isAll } = firstOf(need.frames, MOST.children);
      // Leaving out some of `all` can only hide a hang, but leaving out some of `any` could invent one.
      if (!isAll && need.needs === 'any') escapes.push(ESCAPES.tooMany);
      return { needs: need.needs, on: some.map((other) => resumes(scene, other)), escapes };
    }
  }
}
