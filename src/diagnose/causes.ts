import { components, isCycle, reach } from '../core/graph.js';
import type { Fault, NodeId } from '../snapshot/graph.js';
import { findStuck } from './dependencies.js';
import type { Examination } from './examination.js';

/** One reason for which nodes are stuck. Whatever waits behind it belongs to its finding. */
export interface Cause {
  /** `unknown` is a wait behind holders that show no fault, and `idle` an entry that waits for nobody. */
  reason: Fault | 'cycle' | 'unknown' | 'idle';
  nodes: NodeId[];
}

export function findCauses(exam: Examination): Cause[] {
  const { graph, stuck, snapshot } = exam;
  const faults = new Map<string, Cause>();
  const cycles: Cause[] = [];
  const explained = new Set<NodeId>();
  // A fault ends the search: what it waits for in turn is not why others wait for it.
  const next = (id: NodeId): NodeId[] => (graph.node(id).fault ? [] : exam.stuckNeeds(id));

  for (const component of components(stuck, next)) {
    const first = component[0]!;
    const { fault, stack } = graph.node(first);
    if (fault) {
      const key = `${fault} ${graph.resourceOf(first) ?? JSON.stringify(stack?.[0])}`;
      if (!faults.has(key)) faults.set(key, { reason: fault, nodes: [] });
      faults.get(key)!.nodes.push(first);
    } else if (isCycle(component, next) && isStuckAlone(exam, component, explained)) {
      cycles.push({ reason: 'cycle', nodes: component.sort((a, b) => a - b) });
    } else if (!component.some((id) => next(id).some((target) => explained.has(target)))) continue;
    for (const id of component) explained.add(id);
  }

  const causes = [...faults.values(), ...cycles];
  for (const id of graph.ofType('resource', stuck)) {
    const holds = exam.stuckNeeds(id);
    if (!explained.has(id) && holds.length > 0 && isContended(exam, id))
      causes.push({ reason: 'unknown', nodes: holds });
  }
  if (snapshot.drained) causes.push(...idleEntries(exam, causes));
  return causes;
}

/** Whether a cycle would stay stuck if all else were put right. One that only a slow outsider sustains is no deadlock. */
function isStuckAlone(exam: Examination, component: NodeId[], explained: Set<NodeId>): boolean {
  const left = findStuck(exam.graph, component, {
    trusts: exam.trusts,
    // An outsider that is itself hopeless is not merely slow.
    aliveOutside: (id) => explained.has(id) || !exam.hopeless.has(id),
  });
  return exam.graph.hasCycle(left);
}

/** Whether the holds are what a waiter lacks, rather than a pause or a factory. */
function isContended({ graph }: Examination, id: NodeId): boolean {
  const resource = graph.node(id);
  return graph.neededBy[id]!.some((waitId) => {
    const wait = graph.node(waitId);
    return (
      resource.type === 'resource' &&
      wait.type === 'wait' &&
      !wait.timedOutAt &&
      (wait.wants === 'idle' || wait.wants > resource.free)
    );
  });
}

/** When nothing can run, an entry that no other cause explains is itself the finding. */
function idleEntries(exam: Examination, causes: Cause[]): Cause[] {
  const { graph } = exam;
  const blamed = causes.flatMap((cause) => (cause.reason === 'bystander' ? [] : cause.nodes));
  const explained = reach(blamed, exam.stuckDependents);
  return exam.snapshot.entries.flatMap(({ node }): Cause[] => {
    if (explained.has(node)) return [];
    const below = [...reach([node], exam.stuckNeeds)];
    const waits = graph.ofType('wait', below);
    // The line that made the promise, if it is known, and the line that awaits it.
    const deepest = below.filter(graph.hasLine).slice(-2);
    return [{ reason: 'idle', nodes: waits.length > 0 ? waits : deepest.length > 0 ? deepest : [node] }];
  });
}
