/** Copies the long waits for streams and children. */
import { framesOf } from '../../core/call-site.js';
import { warnOnce } from '../../core/faults.js';
import { dependentsOf, targetOf } from '../../record/await-graph.js';
import { catchUp } from '../../record/context.js';
import { hooks } from '../../record/hooks.js';
import type { PromiseRecord } from '../../record/records.js';
import { isOver, streamWaits, type Wait } from '../../record/streams/waits.js';
import type { GraphBuilder } from '../builder.js';
import { beginsInUsersCode } from '../record/claims.js';
import { codeNode } from '../record/nodes.js';
import { streamsOf } from './ends.js';
import type { StreamFacts, StreamWait } from './facts.js';

const MAX_WAITS = 2000;

export function* describeStreams(graph: GraphBuilder): Generator<void, StreamFacts> {
  const streams = streamsOf(graph, codeNode);
  const { waits } = streams.facts;
  for (const wait of streamWaits) {
    if (wait.since > graph.cutoff || waits.length >= MAX_WAITS) break;
    try {
      catchUp();
      const end = framesOf(wait.site).length === 0 || isOver(wait) ? undefined : streams.add(wait.end);
      if (end !== undefined) waits.push({ end, ...copyWait(graph, wait) });
    } catch (error) {
      warnOnce("a stream's state could not be read", error);
    }
    graph.flush();
    yield;
  }
  return streams.facts;
}

function copyWait(graph: GraphBuilder, wait: Wait): Omit<StreamWait, 'end'> {
  const { wants, since, site, mustBeAwaited, canEnd, promiseIs } = wait;
  const promise = hooks.on && !wait.promise?.settled ? wait.promise : undefined;
  return {
    ...{ wants, since, mustBeAwaited, canEnd },
    stack: framesOf(site),
    isUsers: beginsInUsersCode(framesOf(site)),
    noticedBy: promise && promiseIs !== 'caller' ? noticerOf(promise) : 'callback',
    actor: promise
      ? codeNode(graph, promise)
      : graph.add({ type: 'actor', role: 'callback', needs: 'any', on: [], waysOut: [{ way: 'by-hand' }] }),
    isReturned: promiseIs === 'returned',
  };
}

function noticerOf(promise: PromiseRecord): StreamWait['noticedBy'] {
  const steps = dependentsOf(promise).flatMap(({ subscriber }) => subscriber ?? []);
  // What the chain leads to has already settled, as the result of a race has.
  if (!promise.subscribed || steps.some((step) => targetOf(step).settled)) return 'nobody';
  return steps.some(({ kind, site }) => kind === 'await' && (!site || beginsInUsersCode(framesOf(site))))
    ? 'function'
    : 'callback';
}
