import { now } from '../core/clock.js';
import { type Entry, openEntries, UNSETTLED_AWAIT, withOuter } from '../core/entries.js';
import { elapsed, setImmediate } from '../core/timers.js';
import { tracing } from '../core/tracing.js';
import { uncoveredLibraries } from '../core/uncovered.js';
import { GraphBuilder } from './builder.js';
import { describeSessions } from './databases/index.js';
import { describeExecutorCore, describeExecutorCrowd, executorActorFor } from './executor/index.js';
import type { NodeId, Snapshot } from './graph.js';
import { sealedGuards } from './guard-questions.js';
import type { WorkFact } from './record/facts.js';
import { backlogs, describeCore, describeCrowd, mainModuleNodes, promiseActorFor } from './record/index.js';
import { workUnderWay } from './record/work.js';
import { describeStreams } from './streams/index.js';

export interface SnapshotOptions {
  /** Only waits at least this many milliseconds old are examined; with none, the snapshot is empty and cheap. */
  olderThan: number;
  drained?: boolean;
  /** A test to ask about, in place of the open entries. */
  entry?: Entry;
}

const SLICE_MS = 10;

/** Works on a snapshot until it is whole, or until `mustPause` says so. The program may run between two calls. */
export type Slicer = (mustPause: () => boolean) => Snapshot | undefined;

export function takeSnapshot(options: SnapshotOptions): Snapshot {
  return startSnapshot(options)(() => false)!;
}

/** As `takeSnapshot`, but lets the program run between slices. It makes no promise and keeps no process alive. */
export function takeSnapshotInSlices(
  options: SnapshotOptions,
  done: (error: unknown, snapshot?: Snapshot) => void,
): void {
  const work = startSnapshot(options);
  const slice = (): void => {
    const end = elapsed() + SLICE_MS;
    let snapshot;
    try {
      snapshot = work(() => elapsed() >= end);
    } catch (error) {
      return done(error);
    }
    if (snapshot) done(undefined, snapshot);
    else setImmediate(slice).unref();
  };
  slice();
}

export function startSnapshot({ olderThan, drained = false, entry }: SnapshotOptions): Slicer {
  const takenAt = now();
  const graph = new GraphBuilder(findActor, takenAt, drained ? Infinity : takenAt - olderThan, drained);
  const steps = describe(graph, olderThan === 0, entry);
  let earlyWork: WorkFact[] | undefined;
  return (mustPause) => {
    graph.slice++;
    let step;
    do step = steps.next();
    while (!step.done && !mustPause());
    if (step.value) return earlyWork ? { ...step.value, work: [...earlyWork, ...step.value.work!] } : step.value;
    // In the pause, work may end a cycle that has been described, and be over before it is looked for.
    if (graph.size > 0) earlyWork ??= workUnderWay(graph);
    return undefined;
  };
}

function findActor(graph: GraphBuilder, subject: object): NodeId | undefined {
  return executorActorFor(graph, subject) ?? promiseActorFor(graph, subject);
}

/**
 * First the core: each resource with a wait older than `graph.cutoff`, its holds and all that they reach. That yields only
 * with the graph flushed, so every cycle is seen at one instant. What was stuck before a yield is stuck after it.
 *
 * Then the crowd: the waits that nothing in the core reached, equal ones folded. There may be a million, so that yields
 * after each, and the program may run, and change its queues, at any yield.
 */
function* describe(graph: GraphBuilder, isOfAllAges: boolean, test: Entry | undefined): Generator<void, Snapshot> {
  const { takenAt, drained } = graph;
  yield* describeExecutorCore(graph);
  yield* describeCore(graph);
  const streams = yield* describeStreams(graph);
  const sessions = describeSessions(graph);
  const modules = test || openEntries.size > 0 ? [] : mainModuleNodes(graph);
  const asked = test ? [test] : drained || isOfAllAges || graph.size > 0 ? [...openEntries] : [];
  const entries = [
    ...asked.map((entry) => ({
      id: entry.id,
      isTest: entry.isTest,
      outer: withOuter(entry.outer).map(({ id }) => id),
      node: graph.actorFor(entry.subject ?? entry),
    })),
    ...modules.map((node) => ({ id: 0, node })),
  ];
  const work = graph.size > 0 ? [...workUnderWay(graph), ...(drained ? [] : backlogs())] : [];
  graph.flush();
  yield* describeExecutorCrowd(graph);
  yield* describeCrowd(graph);
  graph.flush();
  const { nodes, unexamined } = graph;
  const isMainUnsettled = drained && process.exitCode === UNSETTLED_AWAIT;
  return {
    takenAt,
    drained,
    nodes,
    unexamined,
    entries,
    work,
    isMainUnsettled,
    sealedGuards: sealedGuards(),
    isLight: tracing.light,
    sessions,
    streams,
    uncovered: uncoveredLibraries(),
  };
}
