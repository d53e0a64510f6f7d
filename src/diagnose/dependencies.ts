import { components, isCycle } from '../core/graph.js';
import type { Escape, GraphNode, NodeId } from '../snapshot/graph.js';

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

  ofType<T extends GraphNode['type']>(type: T, ids: Iterable<NodeId>): NodeId[] {
    return [...ids].filter((id) => this.node(id).type === type);
  }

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
