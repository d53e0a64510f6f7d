/** Walks over any graph, which `next` gives one node at a time. None recurses, so a chain of any length fits the stack. */

/** `starts` and all that `next` leads to from them, nearest first. */
export function reach<T>(starts: Iterable<T>, next: (id: T) => Iterable<T>): Set<T> {
  const reached = new Set(starts);
  for (const id of reached) for (const target of next(id)) reached.add(target);
  return reached;
}

/** Strongly connected components, each after all that it leads to. Tarjan's method, without recursion. */
export function* components<T>(ids: Iterable<T>, next: (id: T) => T[]): Generator<T[]> {
  const order = new Map<T, number>();
  const open: T[] = [];
  const isOpen = new Set<T>();
  const path: { id: T; targets: T[]; low: number }[] = [];

  const enter = (id: T): void => {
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

export function isCycle<T>(component: T[], next: (id: T) => T[]): boolean {
  return component.length > 1 || next(component[0]!).includes(component[0]!);
}

/** A shortest path from `start` back to itself, without repeating it at the end. */
export function shortestCycle<T>(start: T, next: (id: T) => T[]): T[] | undefined {
  const cameFrom = new Map<T, T | undefined>([[start, undefined]]);
  for (const id of cameFrom.keys()) {
    for (const target of next(id)) {
      if (target === start) {
        const cycle = [];
        for (let at: T | undefined = id; at !== undefined; at = cameFrom.get(at)) cycle.push(at);
        return cycle.reverse();
      }
      if (!cameFrom.has(target)) cameFrom.set(target, id);
    }
  }
  return undefined;
}
