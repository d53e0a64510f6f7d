import { isTask } from '../../executor/ancestry.js';
import type { EnclosureRecord, FrameRecord } from '../../executor/records.js';
import type { ActorNode, NodeId, WayOut } from '../graph.js';
import { firstOf, MOST, needOf, type Sample, sampleOf, type Scene } from './scene.js';
import { pathOf } from './stacks.js';

type Condition = Pick<ActorNode, 'needs' | 'on' | 'waysOut'>;

/** Can the frame get past its wait, if it is polled? */
export function canResume(scene: Scene, frame: FrameRecord): NodeId {
  return scene.graph.node('resumes', frame, () => {
    const actor = actorOf(frame, conditionOf(scene, frame));
    return { ...actor, stack: scene.stacks.of(frame) };
  });
}

/** Can any code run in the frame, or in what it polls? One branch of a join can, while the join cannot end. */
export function canRun(scene: Scene, frame: FrameRecord): NodeId {
  const need = needOf(frame);
  const polled = sampleOf(scene, need?.on === 'frames' ? (need.scope?.members ?? need.polls) : []);
  if (polled.some.length === 0) return canResume(scene, frame);
  return scene.graph.node('canRun', frame, () => actorOf(frame, anyCanRun(scene, polled)));
}

/** Can the scope get to its clean-up, or past the one that is running? */
export function scopeProceeds(scene: Scene, scope: EnclosureRecord): NodeId {
  return scene.graph.node('proceeds', scope, () => ({
    type: 'actor',
    role: 'scope',
    needs: 'all',
    on: sampleOf(scene, scope.members).some.map((member) => canResume(scene, member)),
  }));
}

/** A failure of any task of a scope aborts the others. */
export function failureIn(scene: Scene, scope: EnclosureRecord): WayOut {
  const anyMember = scene.graph.node('canRun', scope, () => ({
    type: 'actor',
    role: 'scope',
    ...anyCanRun(scene, sampleOf(scene, scope.members)),
  }));
  return { way: 'scope-task-runs', via: anyMember };
}

function anyCanRun(scene: Scene, { some, isAll }: Sample): Condition {
  return {
    needs: 'any',
    on: some.map((frame) => canRun(scene, frame)),
    waysOut: isAll ? [] : [{ way: 'some-unexamined' }],
  };
}

/** Whether a timer will wake the frame, whatever else happens. */
export function hasTimer(frame: FrameRecord): boolean {
  const need = needOf(frame);
  return need?.on === 'frames' ? firstOf(need.polls, MOST.children).some.some(hasTimer) : need?.on === 'timer';
}

export function actorOf(frame: FrameRecord, condition: Condition): ActorNode {
  const name = pathOf(frame);
  return { type: 'actor', role: isTask(frame) ? 'task' : 'future', ...(name !== undefined && { name }), ...condition };
}

function conditionOf(scene: Scene, frame: FrameRecord): Condition {
  const need = needOf(frame);
  const waysOut: WayOut[] = isTask(frame) && frame.extras?.hasSignal ? [{ way: 'task-has-signal' }] : [];
  const waitingOn = (node: NodeId): Condition => ({ needs: 'any', on: [node], waysOut });
  switch (need?.on) {
    case undefined:
      return { needs: 'any', on: [], waysOut: [frame.isOver ? { way: 'finished' } : { way: 'running' }] };
    case 'timer':
      return { needs: 'any', on: [], waysOut: [{ way: 'sleep' }] };
    case 'permits':
    case 'event':
      return waitingOn(scene.waitOf(frame, need));
    case 'promise':
      return waitingOn(scene.graph.actorFor(need.promise));
    case 'frames': {
      const { some, isAll } = sampleOf(scene, need.frames);
      // Leaving out some of `all` can only hide a hang, but leaving out some of `any` could invent one.
      if (!isAll && need.needs === 'any') waysOut.push({ way: 'some-unexamined' });
      if (need.scope?.stage === 'running') waysOut.push(failureIn(scene, need.scope));
      return { needs: need.needs, on: some.map((other) => canResume(scene, other)), waysOut };
    }
  }
}
