import { reach } from '../core/graph.js';
import type { SessionFact, StalledQuery } from '../snapshot/databases/facts.js';
import type { GraphNode, NodeId, Snapshot } from '../snapshot/graph.js';
import { Dependencies } from './dependencies.js';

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

/** The sessions with a query that one of `nodes` awaits, and without their queries, those that could be blocking it. */
function sessionsAround(sessions: SessionFact[], nodes: Set<NodeId>): SessionFact[] {
  const isAwaited = (session: SessionFact): boolean =>
    queriesOf(session).some(({ awaitedAs }) => awaitedAs.some((id) => nodes.has(id)));
  if (!sessions.some(isAwaited)) return [];
  return sessions.map((session) =>
    isAwaited(session) ? session : { ...session, query: undefined, queued: undefined },
  );
}

function nodesOfSession(session: SessionFact): NodeId[] {
  return [session.hold ?? [], ...queriesOf(session).map(({ node, awaitedAs }) => [node, ...awaitedAs])].flat();
}

function renumberedSession(session: SessionFact, move: (id: NodeId) => NodeId): SessionFact {
  const moved = (query: StalledQuery): StalledQuery => ({
    ...query,
    node: move(query.node),
    awaitedAs: query.awaitedAs.map(move),
  });
  const { hold, query, queued } = session;
  return {
    ...session,
    hold: hold === undefined ? hold : move(hold),
    query: query && moved(query),
    queued: queued?.map(moved),
  };
}

function queriesOf({ query, queued = [] }: SessionFact): StalledQuery[] {
  return query ? [query, ...queued] : queued;
}
