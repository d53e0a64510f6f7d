/** Applies every rule to a snapshot's facts, which gives the graph that the solver works on. */
import type { GraphNode, Snapshot } from '../snapshot/graph.js';
import { Ages, type Memory, withAges } from './ages.js';
import { blameIdleFutures, judgeHolds, judgeWaits } from './rules/holds.js';
import { dropWrongGuesses, judgeHandResolved } from './rules/promises.js';
import { judgeStreams } from './rules/streams.js';
import { escapeOf } from './ways-out.js';

const RULES: ((snapshot: Snapshot) => Snapshot)[] = [
  dropWrongGuesses,
  judgeStreams,
  believeWaysOut,
  blameIdleFutures,
  judgeWaits,
  judgeHolds,
  judgeHandResolved,
];

/** `before` is the memory of the last look that was recorded. Neither argument is changed. */
export function judge(facts: Snapshot, before: Memory = new Map()): { snapshot: Snapshot; memory: Memory } {
  const ages = new Ages(before, facts.takenAt);
  return { snapshot: RULES.reduce((judged, rule) => rule(judged), withAges(facts, ages)), memory: ages.memory };
}

function believeWaysOut(snapshot: Snapshot): Snapshot {
  const believed = ({ waysOut, ...node }: GraphNode): GraphNode =>
    waysOut
      ? { ...node, escapes: [...(node.escapes ?? []), ...waysOut.map((each) => escapeOf(each.way, each))] }
      : node;
  return { ...snapshot, nodes: snapshot.nodes.map(believed) };
}
