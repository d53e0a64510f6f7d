import type { TaskRecord } from '../../executor/records.js';
import type { NodeId } from '../graph.js';
import { stirs } from './actors.js';
import { sampleOf } from './sample.js';
import type { Scene } from './scene.js';

/**
 * Can any task run that `task` has spawned since `from`, while it had a guard or a pin to hand over? Nothing, if it
 * spawned none between `from` and `until`, which are values of `context.sequence`.
 */
export function offspringOf(scene: Scene, task: TaskRecord, from: number, until = Infinity): NodeId | undefined {
  const offspring = task.ties?.offspring;
  if (!offspring?.size) return undefined;
  const { some, isAll } = sampleOf(scene, offspring);
  const members = some as TaskRecord[];
  // A chain from each to the younger ones, so that many holds share its edges.
  const chain = (index: number): NodeId =>
    scene.graph.node(`offspring of ${task.id}`, members[index]!, () => {
      const isLast = index === members.length - 1;
      return {
        type: 'actor',
        role: 'spawned tasks',
        needs: 'any',
        on: [stirs(scene, members[index]!), ...(isLast ? [] : [chain(index + 1)])],
        waysOut: isLast && !isAll ? [{ way: 'spawned-unexamined' }] : [],
      };
    });
  const first = members.findIndex(({ id }) => id >= from);
  if (first < 0) return isAll ? undefined : chain(members.length - 1);
  return members[first]!.id < until ? chain(first) : undefined;
}
