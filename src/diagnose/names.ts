import type { GraphNode, NodeId, ResourceNode } from '../snapshot/graph.js';
import type { Dependencies } from './dependencies.js';

/** `mutex "settings"`, `queue (p-queue)`, `task "main"`. */
export function labelOf(node: GraphNode): string {
  const noun = node.type === 'resource' ? node.kind : node.type === 'actor' ? node.role : node.type;
  if (node.name !== undefined) return `${noun} "${node.name}"`;
  return node.type === 'resource' && node.library ? `${noun} (${node.library})` : noun;
}

/** The resources of some holds and waits, in a stable order, so that the first is the same in every snapshot. */
export function resourcesOf(graph: Dependencies, ids: NodeId[]): ResourceNode[] {
  const resources = new Set(ids.flatMap((id) => graph.resourceOf(id) ?? []));
  return [...resources]
    .map((id) => graph.node(id) as ResourceNode)
    .sort((a, b) => a.uid.length - b.uid.length || (a.uid < b.uid ? -1 : 1));
}

/** What one finding calls its resources. Those that would read the same are numbered. */
export class ResourceNames {
  readonly #numbers = new Map<GraphNode, number>();

  constructor(resources: ResourceNode[]) {
    const namesakes = new Map<string, ResourceNode[]>();
    for (const resource of resources) {
      const label = labelOf(resource);
      if (!namesakes.has(label)) namesakes.set(label, []);
      namesakes.get(label)!.push(resource);
    }
    for (const group of namesakes.values()) {
      if (group.length > 1) for (const [index, resource] of group.entries()) this.#numbers.set(resource, index + 1);
    }
  }

  label(resource: GraphNode): string {
    const number = this.#numbers.get(resource);
    return number === undefined ? labelOf(resource) : `${labelOf(resource)} #${number}`;
  }

  /** As the object of a sentence. */
  the(resource: GraphNode): string {
    return resource.name === undefined && !this.#numbers.has(resource)
      ? `the ${labelOf(resource)}`
      : this.label(resource);
  }
}
