import type { GraphNode, NodeId } from './graph.js';

/** The actor node for a promise or for one of the executor's frames, if it is known. */
type FindActor = (graph: GraphBuilder, subject: object) => NodeId | undefined;

/** Collects nodes without recursion, so that a chain of any length fits the stack. */
export class GraphBuilder {
  readonly nodes: GraphNode[] = [];
  /** How many resources with a long wait there was no time for. */
  unexamined = 0;
  /** Grows whenever the program may have run, so that nothing remembered from before is taken for current. */
  slice = 0;
  readonly #ids = new Map<string, Map<object, NodeId>>();
  readonly #undescribed: [NodeId, () => GraphNode][] = [];
  readonly #findActor: FindActor;
  #size = 0;

  constructor(
    findActor: FindActor,
    readonly takenAt: number,
    /** Waits that began after this need no examining. */
    readonly cutoff: number,
    readonly drained: boolean,
  ) {
    this.#findActor = findActor;
  }

  get size(): number {
    return this.#size;
  }

  /** The node for one `aspect` of `key`, such as a claim's wait or its hold. `describe` runs later, once. */
  node(aspect: string, key: object, describe: () => GraphNode): NodeId {
    let ids = this.#ids.get(aspect);
    if (!ids) this.#ids.set(aspect, (ids = new Map()));
    let id = ids.get(key);
    if (id === undefined) {
      ids.set(key, (id = this.#size++));
      this.#undescribed.push([id, describe]);
    }
    return id;
  }

  find(aspect: string, key: object): NodeId | undefined {
    return this.#ids.get(aspect)?.get(key);
  }

  /** Adds a node that nothing will look up. */
  add(node: GraphNode): NodeId {
    this.nodes[this.#size] = node;
    return this.#size++;
  }

  /** The actor for a promise or for one of the executor's frames, whichever side knows it. */
  actorFor(subject: object): NodeId {
    const id = this.#findActor(this, subject);
    if (id !== undefined) return id;
    return this.node('unknown', subject, () => ({
      type: 'actor',
      role: 'promise',
      needs: 'any',
      on: [],
      waysOut: [{ way: 'unobserved-promise' }],
    }));
  }

  /** Describes every node that has been referred to. */
  flush(): void {
    for (let next; (next = this.#undescribed.pop());) this.nodes[next[0]] = next[1]();
  }
}
