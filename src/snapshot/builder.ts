import type { GraphNode, NodeId } from './graph.js';

/** One side of the recording, the executor or native promises, as the snapshot sees it. */
export interface Source {
  /**
   * Describes each resource with a wait older than `graph.cutoff`, its holds and all that they reach. It yields only
   * with the graph flushed, so every cycle is seen at one instant. What was stuck before a yield is stuck after it.
   */
  describeCore(graph: GraphBuilder): Iterable<void>;
  /**
   * Adds the waits that nothing in the core reached, equal ones folded. There may be a million, so it yields after
   * each, and the program may run, and change its queues, at any yield.
   */
  describeCrowd(graph: GraphBuilder): Iterable<void>;
  /** The actor node for `subject`, if it is one of this side's: a promise, or one of the executor's frames. */
  actorFor(graph: GraphBuilder, subject: object): NodeId | undefined;
}

/** Collects nodes without recursion, so that a chain of any length fits the stack. */
export class GraphBuilder {
  readonly nodes: GraphNode[] = [];
  /** How many resources with a long wait there was no time for. */
  unexamined = 0;
  /** Grows whenever the program may have run, so that nothing remembered from before is taken for current. */
  slice = 0;
  readonly #ids = new Map<string, Map<object, NodeId>>();
  readonly #undescribed: [NodeId, () => GraphNode][] = [];
  readonly #sources: readonly Source[];
  #size = 0;

  constructor(
    sources: readonly Source[],
    readonly takenAt: number,
    /** Waits that began after this need no examining. */
    readonly cutoff: number,
    readonly drained: boolean,
  ) {
    this.#sources = sources;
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
    for (const source of this.#sources) {
      const id = source.actorFor(this, subject);
      if (id !== undefined) return id;
    }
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
