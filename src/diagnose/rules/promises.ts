/** What can be said of a promise that is resolved by hand. */
import { components, isCycle, reach } from '../../core/graph.js';
import type { ActorNode, GraphNode, NodeId, Snapshot } from '../../snapshot/graph.js';
import type { ByHandFacts, GuardFacts } from '../../snapshot/record/facts.js';
import { Dependencies } from '../dependencies.js';
import { escapeOf, possibly } from '../ways-out.js';
import { locateGuard } from './guards.js';

/** A guessed `await` that would have a promise wait for itself was guessed wrongly: that promise is resolved by hand. */
export function dropWrongGuesses(snapshot: Snapshot): Snapshot {
  const { nodes } = snapshot;
  const isGuessed = (id: NodeId): boolean => Boolean(nodes[id]!.waysOut?.some(({ way }) => way === 'unproven-await'));
  const next = (id: NodeId): NodeId[] => (nodes[id]!.type === 'actor' ? nodes[id]!.on : []);
  const cycles = [...components([...nodes.keys()].filter(isGuessed), next)].filter((each) => isCycle(each, next));
  const wrong = new Set(cycles.flat().filter(isGuessed));
  const byHand: Partial<ActorNode> = { role: 'promise', on: [], stack: [], waysOut: [{ way: 'by-hand' }] };
  return {
    ...snapshot,
    nodes: nodes.map((node, id) => (wrong.has(id) ? { ...(node as ActorNode), ...byHand } : node)),
  };
}

export function judgeHandResolved(snapshot: Snapshot): Snapshot {
  if (!snapshot.nodes.some((node) => node.type === 'actor' && node.byHand)) return snapshot;
  const graph = new Dependencies(snapshot.nodes);
  const belowHolds = reach(graph.ofType('hold', snapshot.nodes.keys()), (id) => graph.needs[id]!);
  const judged = (node: GraphNode, id: NodeId): GraphNode => {
    if (node.type !== 'actor' || !node.byHand) return node;
    // Behind a resource, that resource's holder is the better line to show.
    const verdict =
      byResolver(node.byHand) ?? (belowHolds.has(id) || node.on.length > 0 ? undefined : leftAlone(node.byHand));
    return { ...node, ...verdict };
  };
  return { ...snapshot, nodes: snapshot.nodes.map(judged) };
}

/** A promise that a later call of its maker awaits is a turn at a lock, and waits for whoever has its resolve function. */
function byResolver({ resolver, isAwaitedByLaterCall }: ByHandFacts): Partial<ActorNode> | undefined {
  // With no holder, it was made by a plain callback, and what that went on to do was not seen.
  if (!resolver?.holders.length || (!isAwaitedByLaterCall && (resolver.isUntracked || hasArranged(resolver))))
    return undefined;
  const { by, escapes, fault } = locateGuard(resolver);
  const stored = escapeOf('resolver-stored');
  escapes.push(isAwaitedByLaterCall ? possibly(stored) : stored);
  if (by.length > 0) return isAwaitedByLaterCall ? { on: by, escapes } : undefined;
  return fault === 'not-released' ? { on: [], fault: 'never-resolved', escapes } : undefined;
}

/** It may be a lock with a list of waiters, or a channel. Only the facts can be given. */
function leftAlone({ lastThrough }: ByHandFacts): Partial<ActorNode> | undefined {
  if (!lastThrough?.length) return undefined;
  const stack = lastThrough.length > 1 ? lastThrough.slice(1) : lastThrough;
  return { fault: 'left-alone', stack, escapes: [escapeOf('resolver-stored')] };
}

function hasArranged({ holders }: GuardFacts): boolean {
  return holders.some(({ handOffs, from }) => handOffs?.length && holders[from ?? -1]?.outcome !== 'empty');
}
