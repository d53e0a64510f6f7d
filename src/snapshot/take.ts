import { performance } from 'node:perf_hooks';
import { setImmediate } from 'node:timers';
import { now } from '../core/clock.js';
import { openEntries } from '../core/entries.js';
import { uncoveredLibraries } from '../core/uncovered.js';
import { GraphBuilder } from './builder.js';
import { executorSource } from './executor/index.js';
import type { Snapshot } from './graph.js';
import { nativeSource } from './record/index.js';

export interface SnapshotOptions {
  /** Only waits at least this many milliseconds old are examined; with none, the snapshot is empty and cheap. */
  olderThan: number;
  drained?: boolean;
}

const SOURCES = [executorSource, nativeSource];
const SLICE_MS = 10;
// Kept from before a test runner's fake timers.
const nextTurn = setImmediate;
const elapsed = performance.now.bind(performance);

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
    else nextTurn(slice).unref();
  };
  slice();
}

export function startSnapshot({ olderThan, drained = false }: SnapshotOptions): Slicer {
  const takenAt = now();
  const graph = new GraphBuilder(SOURCES, takenAt, drained ? Infinity : takenAt - olderThan, drained);
  const steps = describe(graph, olderThan === 0);
  return (mustPause) => {
    graph.slice++;
    let step;
    do step = steps.next();
    while (!step.done && !mustPause());
    return step.value ?? undefined;
  };
}

function* describe(graph: GraphBuilder, isOfAllAges: boolean): Generator<void, Snapshot> {
  const { takenAt, drained } = graph;
  for (const source of SOURCES) yield* source.describeCore(graph);
  const worthAsking = drained || isOfAllAges || graph.size > 0;
  const entries = worthAsking ? [...openEntries].map(({ id, subject }) => ({ id, node: graph.actorFor(subject) })) : [];
  entries.push(...graph.unfinishedModules.map((node) => ({ id: 0, node })));
  graph.flush();
  for (const source of SOURCES) yield* source.describeCrowd(graph);
  graph.flush();
  const { nodes, unexamined } = graph;
  return { takenAt, drained, nodes, unexamined, entries, uncovered: uncoveredLibraries() };
}
