/** The edges of a snapshot, and the solver that follows them to find which nodes cannot progress. */
import { components, isCycle } from '../core/graph.js';
import type { Escape, GraphNode, NodeId, ResourceNode } from '../snapshot/graph.js';

/** The edges of a snapshot, indexed both ways. */
export class Dependencies {
  /** An actor needs what it is on, a wait its resource, a resource its holds, and a hold its releasers. */
  readonly needs: NodeId[][];
  readonly neededBy: NodeId[][];
  /** For each node, the escapes that lead through it. */
  readonly escapesVia = new Map<NodeId, { from: NodeId; escape: Escape }[]>();

  constructor(readonly nodes: readonly GraphNode[]) {
    this.needs = nodes.map(() => []);
    this.neededBy = nodes.map(() => []);
    for (const [id, node] of nodes.entries()) {
      if (node.type === 'actor') for (const target of new Set(node.on)) this.#link(id, target);
      else if (node.type === 'wait') this.#link(id, node.resource);
      else if (node.type === 'hold') {
        this.#link(node.resource, id);
        for (const actor of new Set(node.by)) this.#link(id, actor);
      }
      for (const escape of node.escapes ?? []) {
        if (escape.via === undefined) continue;
        const through = this.escapesVia.get(escape.via) ?? [];
        this.escapesVia.set(escape.via, through);
        through.push({ from: id, escape });
      }
    }
  }

  node(id: NodeId): GraphNode {
    return this.nodes[id]!;
  }

  ofType(type: GraphNode['type'], ids: Iterable<NodeId>): NodeId[] {
    return [...ids].filter((id) => this.node(id).type === type);
  }

  readonly hasLine = (id: NodeId): boolean => Boolean(this.node(id).stack?.length);

  /** The resource of a hold or a wait. */
  resourceOf(id: NodeId): NodeId | undefined {
    const node = this.node(id);
    return node.type === 'hold' || node.type === 'wait' ? node.resource : undefined;
  }

  /** Whether `ids` form a cycle among themselves. */
  hasCycle(ids: Iterable<NodeId>): boolean {
    const members = new Set(ids);
    const next = (id: NodeId): NodeId[] => this.needs[id]!.filter((target) => members.has(target));
    return [...components(members, next)].some((component) => isCycle(component, next));
  }

  #link(from: NodeId, to: NodeId): void {
    this.needs[from]!.push(to);
    this.neededBy[to]!.push(from);
  }
}

export interface Assumptions {
  trusts(escape: Escape, node: GraphNode): boolean;
  /** Whether a node that is not among those being solved can progress. */
  aliveOutside?(id: NodeId): boolean;
}

interface Supply {
  available: number;
  /** The greediest first, so that the next to be met is the last. */
  unmet: { id: NodeId; wants: number }[];
}

/**
 * Which of `members` cannot progress. It starts from those that certainly can and follows the consequences, so a cycle
 * cannot vouch for itself. Queue order is ignored: a wait is met once enough permits could come back.
 */
export function findStuck(graph: Dependencies, members: Iterable<NodeId>, assume: Assumptions): Set<NodeId> {
  const all = new Set(members);
  const stuck = new Set(all);
  // A Set's iterator visits what is added meanwhile, so this is also the work list.
  const alive = new Set<NodeId>();
  const unfinished = new Map<NodeId, number>();
  const supplies = new Map<NodeId, Supply>();

  const free = (id: NodeId): void => {
    if (stuck.delete(id)) alive.add(id);
  };
  const grant = (supply: Supply): void => {
    while (supply.unmet.length > 0 && supply.unmet.at(-1)!.wants <= supply.available) free(supply.unmet.pop()!.id);
  };

  for (const id of all) {
    const node = graph.node(id);
    const escapes = node.escapes ?? [];
    if (escapes.some((escape) => escape.via === undefined && assume.trusts(escape, node))) free(id);
    if (node.type === 'actor') unfinished.set(id, node.needs === 'all' ? graph.needs[id]!.length : 1);
    if (node.type === 'resource') supplies.set(id, supplyOf(graph, id, node, all));
    if (!assume.aliveOutside) continue;
    for (const target of [...graph.needs[id]!, ...escapes.flatMap((escape) => escape.via ?? [])]) {
      if (!all.has(target) && assume.aliveOutside(target)) alive.add(target);
    }
  }
  for (const supply of supplies.values()) grant(supply);

  for (const id of alive) {
    const node = graph.node(id);
    for (const { from, escape } of graph.escapesVia.get(id) ?? []) {
      if (assume.trusts(escape, graph.node(from))) free(from);
    }
    for (const dependent of graph.neededBy[id]!) {
      const supply = supplies.get(dependent);
      if (supply && node.type === 'hold') {
        supply.available += node.permits;
        grant(supply);
      } else {
        const left = (unfinished.get(dependent) ?? 1) - 1;
        unfinished.set(dependent, left);
        if (left === 0) free(dependent);
      }
    }
  }
  return stuck;
}

function supplyOf(graph: Dependencies, id: NodeId, resource: ResourceNode, members: Set<NodeId>): Supply {
  // Unlimited capacity meets any count, and must not hide the holds from a wait for idleness.
  const available = Number.isFinite(resource.free) ? resource.free : 0;
  let total = available;
  for (const hold of graph.needs[id]!.map((holdId) => graph.node(holdId))) {
    if (hold.type === 'hold') total += hold.permits;
  }
  const unmet = graph.neededBy[id]!.flatMap((waitId) => {
    const wait = graph.node(waitId);
    if (wait.type !== 'wait' || !members.has(waitId)) return [];
    return { id: waitId, wants: wait.wants === 'idle' ? total : resource.free === Infinity ? 0 : wait.wants };
  });
  return { available, unmet: unmet.sort((a, b) => b.wants - a.wants) };
}
