import { realpathSync } from 'node:fs';
import { types } from 'node:util';
import { components, isCycle } from '../../core/graph.js';
import { UNSETTLED_AWAIT } from '../../core/entries.js';
import { tracing } from '../../core/tracing.js';
import { inputsOf, targetOf } from '../../record/await-graph.js';
import type { PromiseRecord } from '../../record/records.js';
import { modules } from '../../record/awaits.js';
import { catchUp } from '../../record/context.js';
import { hooks, openSteps } from '../../record/hooks.js';
import { recordOf } from '../../record/stamps.js';
import type { GraphBuilder, Source } from '../builder.js';
import type { NodeId } from '../graph.js';
import { promiseNode } from './nodes.js';
import { describeCrowd, describeIncidents, describeResources } from './queues.js';

const MAX_BARE = 2000;

export const recordSource: Source = {
  *describeCore(graph) {
    catchUp();
    yield* describeResources(graph);
    catchUp();
    if (hooks.failed) return;
    describeIncidents(graph);
    if (tracing.all) describeBarePromises(graph);
  },

  describeCrowd,

  actorFor(graph, subject) {
    const record = types.isPromise(subject) && !hooks.failed ? recordOf(subject) : undefined;
    return record && promiseNode(graph, record);
  },
};

/** The main module, if it is stopped at a top-level `await`. Nobody may be waiting for any other module. */
export function mainModuleNodes(graph: GraphBuilder): NodeId[] {
  if (hooks.failed || (graph.size === 0 && !(graph.drained && tracing.all))) return [];
  const waiting = [...modules].filter(({ waitsOn }) => waitsOn?.parent);
  const isMain = ({ site }: PromiseRecord): boolean =>
    (graph.drained && process.exitCode === UNSETTLED_AWAIT) || site?.frames[0]?.file === mainFile();
  return waiting.filter(isMain).map((record) => promiseNode(graph, record));
}

function mainFile(): string | undefined {
  try {
    return realpathSync(process.argv[1]!);
  } catch {
    return undefined;
  }
}

/**
 * Under `trace: all`, adds the promises that could be hung with no resource involved, and their awaiters. A program has
 * many idle awaits, so only those on a cycle, or on a promise whose resolver is followed, are worth describing.
 */
function describeBarePromises(graph: GraphBuilder): void {
  const steps = [...openSteps];
  const awaited = steps.flatMap(({ parent }) => parent ?? []);
  let described = 0;
  for (const component of components(awaited, inputsOf)) {
    const [first] = component as [PromiseRecord];
    if ((isFollowed(first) || isCycle(component, inputsOf)) && described++ < MAX_BARE) promiseNode(graph, first);
  }
  if (described === 0) return;
  graph.flush();
  let awaiters = 0;
  for (const step of steps) {
    if (graph.find('promise', step.parent!) !== undefined && awaiters++ < MAX_BARE) promiseNode(graph, targetOf(step));
  }
}

function isFollowed({ detail }: PromiseRecord): boolean {
  const resolver = detail?.resolver;
  return resolver !== undefined && (resolver.isLeftAlone ? Boolean(resolver.calls.lastThrough) : !resolver.guard.ended);
}
