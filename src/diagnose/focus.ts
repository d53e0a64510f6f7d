import { reach } from '../core/graph.js';
import { nodesOfSession, renumberedSession, sessionsAround } from './databases/focus.js';
import { Dependencies } from './dependencies.js';
import type { GraphNode, NodeId, Snapshot } from '../snapshot/graph.js';

/**
 * The part of a snapshot that is connected to one entry, or to the resources with these `uids`. What other tests have
 * left hanging stays out of this one's report.
 */
export function focusOn(snapshot: Snapshot, entryId: number | undefined, uids: Set<string>): Snapshot {
  const { nodes } = snapshot;
  const entries = snapshot.entries.filter(({ id }) => id === entryId);
  const resources = [...nodes.entries()].flatMap(([id, node]) =>
    node.type === 'resource' && uids.has(node.uid) ? id : [],
  );
  const { needs, neededBy } = new Dependencies(nodes);
  const waysOut = (id: NodeId): NodeId[] => nodes[id]!.escapes?.flatMap(({ via }) => via ?? []) ?? [];
  const starts = [...entries.map(({ node }) => node), ...resources];
  const around = (ids: NodeId[]): Set<NodeId> => reach(ids, (id) => [...needs[id]!, ...neededBy[id]!, ...waysOut(id)]);
  const sessions = sessionsAround(snapshot.sessions ?? [], around(starts));
  const kept = [...around([...starts, ...sessions.flatMap(nodesOfSession)])].sort((a, b) => a - b);
  const places = new Map(kept.map((id, place) => [id, place]));
  const move = (id: NodeId): NodeId => places.get(id)!;
  return {
    ...snapshot,
    nodes: kept.map((id) => renumbered(nodes[id]!, move)),
    sessions: sessions.map((session) => renumberedSession(session, move)),
    // A test's backlogs are those of the resources that it has asked for.
    work: snapshot.work?.map((each) =>
      each.resource && uids.has(each.resource) ? { ...each, tests: entries.map(({ id }) => id) } : each,
    ),
    entries: entries.map((entry) => ({ ...entry, node: move(entry.node) })),
  };
}

function renumbered(original: GraphNode, move: (id: NodeId) => NodeId): GraphNode {
  const node = { ...original };
  if (node.type === 'actor') node.on = node.on.map(move);
  if (node.type === 'hold') node.by = node.by.map(move);
  if (node.type === 'hold' || node.type === 'wait') node.resource = move(node.resource);
  node.escapes &&= node.escapes.map((escape) =>
    escape.via === undefined ? escape : { ...escape, via: move(escape.via) },
  );
  return node;
}
