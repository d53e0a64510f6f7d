import { types } from 'node:util';
import { isAwaited } from '../../native/record.js';
import { tracker } from '../../native/tracker.js';
import type { Source } from '../builder.js';
import { describeBarePromises } from './bare.js';
import { promiseNode } from './promises.js';
import { describeCrowd, resourceNode } from './resources.js';

export const nativeSource: Source = {
  describeCore(graph) {
    tracker.catchUp();
    for (const survey of tracker.surveys) tracker.quietly(survey, undefined, [graph.cutoff]);
    for (const resource of tracker.contended) {
      // Clearing jobs that nobody waits for is what `clear()` is for.
      for (const claim of resource.discarded) if (!isAwaited(claim.promise)) claim.ended();
      if (resource.unlistIfQuiet() || tracker.hooks.failed) continue;
      const [oldest] = resource.waiting;
      if (oldest!.since <= graph.cutoff) resourceNode(graph, resource);
    }
    if (!tracker.hooks.failed) describeBarePromises(graph);
  },

  describeCrowd,

  actorFor(graph, subject) {
    const record = types.isPromise(subject) && !tracker.hooks.failed ? tracker.recordOf(subject) : undefined;
    return record && promiseNode(graph, record);
  },
};
