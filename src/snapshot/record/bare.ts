import { framesOf } from '../../core/call-site.js';
import { openEntries, UNSETTLED_AWAIT } from '../../core/entries.js';
import type { PromiseRecord } from '../../record/promise.js';
import { tracker } from '../../record/tracker.js';
import type { GraphBuilder } from '../builder.js';
import { isQueuedAtLock, isResolverFollowed, promiseNode } from './promises.js';

const MAX_AWAITERS = 2000;
/** Reading a stack lets go of the objects in it. It costs 10 µs, so each snapshot reads only so many. */
const MAX_SITES_READ = 200;

/**
 * Under `trace: all`, adds the promises that could be hung with no resource involved, and their awaiters. A program
 * has many idle awaits, so only those on a cycle, or on a promise whose resolver is followed, are worth describing.
 */
export function describeBarePromises(graph: GraphBuilder): void {
  const { subscriptions } = tracker;
  if (subscriptions.size === 0) return;
  const suspects = findSuspects(subscriptions);
  for (const record of suspects) promiseNode(graph, record);
  if (graph.drained && openEntries.size === 0) {
    graph.unfinishedModules.push(
      ...[...subscriptions].filter(isTopLevel).map(({ owner }) => promiseNode(graph, owner!)),
    );
  }
  if (suspects.length > 0) graph.flush();

  let awaiters = 0;
  let sitesRead = 0;
  for (const step of subscriptions) {
    const isBehind = suspects.length > 0 && step.parent && graph.find('promise', step.parent) !== undefined;
    if (isBehind && awaiters++ < MAX_AWAITERS)
      promiseNode(graph, step.kind === 'await' || step.exact ? (step.owner ?? step) : step);
  }
}

/** A module's code has no name, and only V8 subscribes to its promise. */
function isTopLevel({ kind, owner, detail }: PromiseRecord): boolean {
  const [frame] = framesOf(detail?.site);
  if (kind !== 'await' || !frame || frame.function !== undefined) return false;
  // Some versions set the exit code only later. Nobody may be waiting for a module that was imported dynamically.
  if (process.exitCode !== UNSETTLED_AWAIT && frame.file !== process.argv[1]) return false;
  return owner?.subscriber !== undefined && framesOf(owner.subscriber.detail?.site).length === 0;
}

function findSuspects(subscriptions: Set<PromiseRecord>): PromiseRecord[] {
  const suspects: PromiseRecord[] = [];
  const isOnPath = new Map<PromiseRecord, boolean>();
  const path: { record: PromiseRecord; inputs: PromiseRecord[] }[] = [];
  const visit = (record: PromiseRecord): void => {
    const state = isOnPath.get(record);
    if (state || (state === undefined && (isResolverFollowed(record) || isQueuedAtLock(record)))) suspects.push(record);
    if (state !== undefined) return;
    isOnPath.set(record, true);
    path.push({ record, inputs: inputsOf(record) });
  };
  for (const { parent } of subscriptions) {
    if (parent) visit(parent);
    for (let top; (top = path.at(-1));) {
      const input = top.inputs.pop();
      if (input) visit(input);
      else isOnPath.set(path.pop()!.record, false);
    }
  }
  return suspects;
}

function inputsOf({ settled, parent, waitsOn, detail }: PromiseRecord): PromiseRecord[] {
  if (settled || detail?.claim) return [];
  if (detail?.inputs) return detail.inputs.flatMap((step) => step.parent ?? []);
  const input = parent ?? waitsOn?.parent;
  return input ? [input] : [];
}
