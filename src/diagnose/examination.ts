import { reach } from '../core/graph.js';
import type { ActorNode, Escape, GraphNode, NodeId, ResourceNode, Snapshot } from '../snapshot/graph.js';
import type { WorkFact } from '../snapshot/record/facts.js';
import { PATIENCE } from './ages.js';
import { Dependencies, findStuck } from './dependencies.js';
import { indexBy } from './groups.js';

export interface AnalysisOptions {
  /** In milliseconds. */
  threshold: number;
  /** Gives the best suspicion now, without waiting for a likely way out to come to nothing. */
  impatient?: boolean;
}

/** These would not have come to an end by themselves, had the event loop run on. */
const ONLY_LISTENING = new Set<WorkFact['kind']>(['server', 'signal', 'subscription', 'library-timer']);

/** One snapshot, solved twice: doubting every uncertain way out, and believing every one. */
export class Examination {
  readonly graph: Dependencies;
  /** Cannot progress, unless by an uncertain way out. */
  readonly stuck: Set<NodeId>;
  /** Cannot progress by any way out. */
  readonly hopeless: Set<NodeId>;
  /** The work under way. A backlog that is stuck is none. */
  readonly work: WorkFact[];
  #actors: Map<string | undefined, ActorNode[]> | undefined;

  constructor(
    readonly snapshot: Snapshot,
    readonly options: AnalysisOptions,
  ) {
    this.graph = new Dependencies(snapshot.nodes);
    if (snapshot.drained) {
      this.stuck = this.hopeless = this.#stuckForGood();
    } else {
      this.stuck = findStuck(this.graph, snapshot.nodes.keys(), { trusts: this.trusts });
      this.hopeless = findStuck(this.graph, snapshot.nodes.keys(), { trusts: () => true });
    }
    const uidOf = (wait: NodeId): string => (this.graph.node(this.graph.resourceOf(wait)!) as ResourceNode).uid;
    const jammed = new Set(this.graph.ofType('wait', this.stuck).map(uidOf));
    this.work = (snapshot.work ?? []).filter(({ resource }) => resource === undefined || !jammed.has(resource));
  }

  readonly trusts = ({ certainty }: Escape, node: GraphNode): boolean => {
    if (this.snapshot.drained) return false;
    if (certainty === 'sure') return true;
    if (this.options.impatient) return false;
    if (node.since === undefined) return certainty === 'likely';
    return this.ageOf(node) < this.options.threshold * (certainty === 'likely' ? PATIENCE : 1);
  };

  readonly stuckNeeds = (id: NodeId): NodeId[] => this.graph.needs[id]!.filter((target) => this.stuck.has(target));

  readonly stuckDependents = (id: NodeId): NodeId[] => this.graph.neededBy[id]!.filter((from) => this.stuck.has(from));

  ageOf(node: GraphNode): number {
    return Math.max(0, this.snapshot.takenAt - (node.since ?? this.snapshot.takenAt));
  }

  /** The resources in whose queues a promise stands. `promise` is one of `WaitFact.promises`. */
  resourcesAwaitedBy(promise: string): NodeId[] {
    const { graph } = this;
    const actors = (this.#actors ??= indexBy(
      graph.nodes.filter((node) => node.type === 'actor'),
      ({ id }) => id,
    ));
    return graph.ofType('wait', actors.get(promise)?.[0]?.on ?? []).map((wait) => graph.resourceOf(wait)!);
  }

  /** With the event loop dry: what an entry waits for, and what no timer or child that was unref'd could have freed. */
  #stuckForGood(): Set<NodeId> {
    const { nodes, entries } = this.snapshot;
    const work = (this.snapshot.work ?? []).filter(({ kind }) => !ONLY_LISTENING.has(kind));
    const outlastsLoop = (escape: Escape, node: GraphNode): boolean =>
      Boolean(escape.outlastsLoop) ||
      (escape.via !== undefined && entries.length === 0) ||
      (work.length > 0 && isResolvedByHand(node));
    if (work.length === 0 && !nodes.some(({ escapes }) => escapes?.some((escape) => escape.outlastsLoop))) {
      return new Set(nodes.keys());
    }
    const awaited = reach(
      entries.map(({ node }) => node),
      (id) => this.graph.needs[id]!,
    );
    return new Set([...findStuck(this.graph, nodes.keys(), { trusts: outlastsLoop }), ...awaited]);
  }

  isOverdue(id: NodeId): boolean {
    return this.snapshot.drained || this.options.impatient || this.ageOf(this.graph.node(id)) >= this.options.threshold;
  }
}

function isResolvedByHand(node: GraphNode): boolean {
  return node.type === 'actor' && node.role === 'promise' && node.on.length === 0 && !node.fault;
}
