import type { NodeId } from '../snapshot/graph.js';
import type { Dependencies } from './dependencies.js';

/** Strongly connected components, each after all that it leads to. Tarjan's method, without recursion. */
export function* components(ids: Iterable<NodeId>, next: (id: NodeId) => NodeId[]): Generator<NodeId[]> {
  const order = new Map<NodeId, number>();
  const open: NodeId[] = [];
  const isOpen = new Set<NodeId>();
  const path: { id: NodeId; targets: NodeId[]; low: number }[] = [];

  const enter = (id: NodeId): void => {
    path.push({ id, targets: [...next(id)], low: order.size });
    order.set(id, order.size);
    open.push(id);
    isOpen.add(id);
  };

  for (const root of ids) {
    if (!order.has(root)) enter(root);
    for (let step; (step = path.at(-1));) {
      const target = step.targets.pop();
      if (target === undefined) {
        path.pop();
        const parent = path.at(-1);
        if (parent) parent.low = Math.min(parent.low, step.low);
        if (step.low !== order.get(step.id)) continue;
        const component = open.splice(open.lastIndexOf(step.id));
        for (const id of component) isOpen.delete(id);
        yield component;
      } else if (!order.has(target)) enter(target);
      else if (isOpen.has(target)) step.low = Math.min(step.low, order.get(target)!);
    }
  }
}

export function isCycle(component: NodeId[], next: (id: NodeId) => NodeId[]): boolean {
  return component.length > 1 || next(component[0]!).includes(component[0]!);
}

/** Whether `ids` form a cycle among themselves. */
export function hasCycle(graph: Dependencies, ids: Iterable<NodeId>): boolean {
  const members = new Set(ids);
  const next = (id: NodeId): NodeId[] => graph.needs[id]!.filter((target) => members.has(target));
  return [...components(members, next)].some((component) => isCycle(component, next));
}

/** A shortest path from `start` back to itself, without repeating it at the end. */
export function shortestCycle(start: NodeId, next: (id: NodeId) => NodeId[]): NodeId[] | undefined {
  const cameFrom = new Map<NodeId, NodeId | undefined>([[start, undefined]]);
  for (const id of cameFrom.keys()) {
    for (const target of next(id)) {
      if (target === start) {
        const cycle = [];
        for (let at: NodeId | undefined = id; at !== undefined; at = cameFrom.get(at)) cycle.push(at);
        return cycle.reverse();
      }
      if (!cameFrom.has(target)) cameFrom.set(target, id);
    }
  }
  return undefined;
}
