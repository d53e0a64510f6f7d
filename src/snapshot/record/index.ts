import { types } from 'node:util';
import { tracker } from '../../record/tracker.js';
import type { Source } from '../builder.js';
import { describeBarePromises } from './bare.js';
import { promiseNode } from './promises.js';
import { describeCrowd, describeResources } from './resources.js';

export const nativeSource: Source = {
  *describeCore(graph) {
    tracker.catchUp();
    for (const survey of tracker.surveys) tracker.quietly(survey, undefined, [graph.cutoff]);
    yield* describeResources(graph);
    tracker.catchUp();
    if (!tracker.hooks.failed) describeBarePromises(graph);
  },

  describeCrowd,

  actorFor(graph, subject) {
    const record = types.isPromise(subject) && !tracker.hooks.failed ? tracker.recordOf(subject) : undefined;
    return record && promiseNode(graph, record);
  },
};
